package panelgate

import (
	"context"
	"iter"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	panelgatev1 "panelgate.invalid/sdk/gen/panelgate/v1"
)

const pageSize = 1000

// ListRequest is the request of any list.
type ListRequest interface {
	proto.Message
	GetPaging() *panelgatev1.Paging
}

// ListPage is the reply of any list.
type ListPage interface{ GetNextCursor() string }

// Pages yields a list's pages, each fetched when it is needed, and ends after an error. A page has
// the request's limit of rows, or 1,000. It takes a method of a grpc-go client:
//
//	for page, err := range panelgate.Pages(ctx, domains.ListDomains, &panelgatev1.ListDomainsRequest{}) {
func Pages[Request ListRequest, Page ListPage](ctx context.Context,
	list func(context.Context, Request, ...grpc.CallOption) (Page, error), request Request,
	options ...grpc.CallOption) iter.Seq2[Page, error] {
	return ConnectPages(ctx, func(ctx context.Context, request Request) (Page, error) {
		return list(ctx, request, options...)
	}, request)
}

// ConnectPages is [Pages] for a method of a connect-go client.
func ConnectPages[Request ListRequest, Page ListPage](ctx context.Context,
	list func(context.Context, Request) (Page, error), request Request) iter.Seq2[Page, error] {
	return func(yield func(Page, error) bool) {
		own := request.ProtoReflect().New()
		proto.Merge(own.Interface(), request)
		field := own.Descriptor().Fields().ByName("paging")
		paging := own.Mutable(field).Message().Interface().(*panelgatev1.Paging)
		if paging.Limit == nil {
			paging.Limit = proto.Int32(pageSize)
		}
		for {
			page, err := list(ctx, own.Interface().(Request))
			if !yield(page, err) || err != nil || page.GetNextCursor() == "" {
				return
			}
			*paging = panelgatev1.Paging{Limit: paging.Limit, Cursor: page.GetNextCursor()}
		}
	}
}

// Makes the one call that its argument orders. See test/client/conformance.ts.
package main

import (
	"context"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"io"
	"iter"
	"log/slog"
	"os"
	"reflect"
	"strings"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	panelgate "panelgate.invalid/sdk"
	v1 "panelgate.invalid/sdk/gen/panelgate/v1"
	"panelgate.invalid/sdk/gen/panelgate/v1/panelgatev1connect"
)

type order struct {
	Transport, RPC, IdempotencyKey string
	Request                        json.RawMessage
	TimeoutMs, MaxRetryWaitMs      time.Duration
	Retries                        *int
	Gzip, Print, Pages, Warned     bool
	Secret                         panelgate.Secret
	Vectors                        []struct {
		panelgate.SignedParts
		BodyHex string `json:"body_hex"`
	}
}

func must[Value any](value Value, err error) Value {
	if err != nil {
		panic(err)
	}
	return value
}

func servicesFor(o order) map[string]any {
	config := panelgate.FromEnv()
	config.Gzip, config.MaxRetryWait = o.Gzip, o.MaxRetryWaitMs*time.Millisecond
	if o.Retries != nil {
		if config.Retries = *o.Retries; config.Retries == 0 {
			config.Retries = panelgate.NoRetries
		}
	}
	if o.Transport == "grpc-go" {
		conn := must(panelgate.Dial(config))
		return map[string]any{
			"Domain":  v1.NewDomainServiceClient(conn),
			"Key":     v1.NewKeyServiceClient(conn),
			"File":    v1.NewFileServiceClient(conn),
			"Webhook": v1.NewWebhookServiceClient(conn),
		}
	}
	conn := must(panelgate.NewConnect(config))
	option := map[string]connect.ClientOption{
		"connect-go":      connect.WithClientOptions(),
		"connect-go GET":  connect.WithHTTPGet(),
		"connect-go gRPC": connect.WithGRPC(),
	}[o.Transport]
	return map[string]any{
		"Domain":  panelgate.Service(conn, panelgatev1connect.NewDomainServiceClient, option),
		"Key":     panelgate.Service(conn, panelgatev1connect.NewKeyServiceClient, option),
		"File":    panelgate.Service(conn, panelgatev1connect.NewFileServiceClient, option),
		"Webhook": panelgate.Service(conn, panelgatev1connect.NewWebhookServiceClient, option),
	}
}

func call(o order, yield func(proto.Message), warnings *string) error {
	ctx := context.Background()
	if o.TimeoutMs > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, o.TimeoutMs*time.Millisecond)
		defer cancel()
	}
	if o.IdempotencyKey != "" {
		ctx = panelgate.WithIdempotencyKey(ctx, o.IdempotencyKey)
	}
	service, name, _ := strings.Cut(o.RPC, ".")
	method := reflect.ValueOf(servicesFor(o)[service]).MethodByName(name)
	request := reflect.New(method.Type().In(1).Elem())
	must(0, protojson.Unmarshal(o.Request, request.Interface().(proto.Message)))
	if o.Pages {
		return listPages(ctx, method.Interface(), request.Interface().(*v1.ListDomainsRequest), yield)
	}
	var options []reflect.Value
	if o.Warned {
		request.Interface().(proto.Message).ProtoReflect().SetUnknown(must(hex.DecodeString("980601")))
		var header metadata.MD
		var info connect.CallInfo
		ctx, info = connect.NewClientContext(ctx)
		if o.Transport == "grpc-go" {
			options = append(options, reflect.ValueOf(grpc.Header(&header)))
		}
		defer func() {
			*warnings = strings.Join(header.Get("x-warnings"), "") + info.ResponseHeader().Get("x-warnings")
		}()
	}
	results := method.Call(append([]reflect.Value{reflect.ValueOf(ctx), request}, options...))
	if err, failed := results[1].Interface().(error); failed {
		return err
	}
	switch result := results[0].Interface().(type) {
	case grpc.ServerStreamingClient[v1.DownloadFileResponse]:
		for {
			reply, err := result.Recv()
			if err == io.EOF {
				return nil
			} else if err != nil {
				return err
			}
			yield(reply)
		}
	case *connect.ServerStreamForClient[v1.DownloadFileResponse]:
		defer result.Close()
		for result.Receive() {
			yield(result.Msg())
		}
		return result.Err()
	default:
		yield(result.(proto.Message))
		return nil
	}
}

func listPages(ctx context.Context, method any, request *v1.ListDomainsRequest, yield func(proto.Message)) error {
	var pages iter.Seq2[*v1.ListDomainsResponse, error]
	switch list := method.(type) {
	case func(context.Context, *v1.ListDomainsRequest, ...grpc.CallOption) (*v1.ListDomainsResponse, error):
		pages = panelgate.Pages(ctx, list, request)
	case func(context.Context, *v1.ListDomainsRequest) (*v1.ListDomainsResponse, error):
		pages = panelgate.ConnectPages(ctx, list, request)
	}
	for page, err := range pages {
		if err != nil {
			return err
		}
		yield(page)
	}
	return nil
}

// printed is everything that holds the secret, in each way that a program might log it.
func printed() string {
	config := panelgate.FromEnv()
	var text strings.Builder
	for _, value := range []any{config, &config, must(panelgate.NewConnect(config))} {
		fmt.Fprintf(&text, "%v %+v %#v %s %q\n", value, value, value, value, value)
		slog.New(slog.NewJSONHandler(&text, nil)).Info("", "value", value)
	}
	return text.String()
}

func outcomeOf(o order) any {
	if o.Print {
		return printed()
	}
	if o.Vectors != nil {
		var signatures []string
		for _, vector := range o.Vectors {
			vector.Body = must(hex.DecodeString(vector.BodyHex))
			signatures = append(signatures, panelgate.Sign(o.Secret, vector.SignedParts))
		}
		return signatures
	}
	replies := []json.RawMessage{}
	var warnings string
	err := call(o, func(reply proto.Message) { replies = append(replies, must(protojson.Marshal(reply))) }, &warnings)
	if err == nil {
		return map[string]any{"replies": replies, "warnings": warnings}
	}
	code := int(connect.CodeOf(err))
	if o.Transport == "grpc-go" {
		code = int(status.Code(err))
	}
	return map[string]any{"replies": replies, "error": map[string]any{
		"code": code, "reason": panelgate.Reason(err), "field": panelgate.Detail(err).GetField(), "message": err.Error(),
	}}
}

func main() {
	var o order
	must(0, json.Unmarshal([]byte(os.Args[1]), &o))
	must(0, json.NewEncoder(os.Stdout).Encode(outcomeOf(o)))
}

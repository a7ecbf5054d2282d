import { create, type MessageInitShape } from "@bufbuild/protobuf";
import type { CallOptions } from "@connectrpc/connect";
import { PagingSchema } from "../../gen/panelgate/v1/common_pb.js";

const PAGE_SIZE = 1000;

interface ListRequest {
  readonly paging?: MessageInitShape<typeof PagingSchema> | undefined;
}

/**
 * A list's pages, each fetched with `options` when it is needed: `pages(client.domain.listDomains, {})`.
 * A page has the request's limit of rows, or 1,000.
 */
export async function* pages<Request extends ListRequest, Page extends { nextCursor?: string | undefined }>(
  list: (request: Request, options?: CallOptions) => Promise<Page>,
  request: NoInfer<Request>,
  options?: CallOptions,
): AsyncGenerator<Page> {
  const limit = request.paging?.limit ?? PAGE_SIZE;
  let paging = create(PagingSchema, { ...request.paging, limit });
  for (;;) {
    const page = await list({ ...request, paging }, options);
    yield page;
    if (!page.nextCursor) return;
    paging = create(PagingSchema, { limit, cursor: page.nextCursor });
  }
}

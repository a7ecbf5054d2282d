import { promisify } from "node:util";
import { brotliCompress, constants, gzip } from "node:zlib";
import type { Compression } from "@connectrpc/connect/protocol";
import { compressionBrotli, compressionGzip } from "@connectrpc/connect-node";
import type { Endpoint } from "../../contract/endpoints.js";

const [gzipped, brotlied] = [promisify(gzip), promisify(brotliCompress)];

/** At quick settings. The defaults are for files that are packed once, and Brotli's takes a second per 500 kB. */
export const REPLY_COMPRESSIONS: Compression[] = [
  { ...compressionGzip, compress: (bytes) => gzipped(bytes, { level: constants.Z_BEST_SPEED }) },
  {
    ...compressionBrotli,
    compress: (bytes) => brotlied(bytes, { params: { [constants.BROTLI_PARAM_QUALITY]: 1 } }),
  },
];

/** A file's bytes are often packed already, and the quickest gzip of them takes longer than sending them. */
export const isWorthCompressing = ({ download, rpc }: Endpoint): boolean =>
  !download && !("content" in rpc.output.field);

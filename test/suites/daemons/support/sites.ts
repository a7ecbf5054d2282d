import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { expect } from "vitest";
import { unique } from "../../../helpers/api.js";
import { PHP } from "./daemons/web.js";

/** curl's view of a URL on one of the host's sites: `status`, `location` and `body`, or curl's `error`. */
export async function visit(host, url, ...options) {
  const port = host.ports[url.startsWith("https") ? "https" : "http"];
  const args = ["-sS", "--noproxy", "*", "--path-as-is", "--connect-to", `::127.0.0.1:${port}`];
  const format = ["-w", "%{stderr}%{http_code} %header{location}"];
  try {
    const { stdout, stderr } = await promisify(execFile)("curl", [...args, ...format, ...options, url]);
    const [status, location] = stderr.split(" ");
    return { status: Number(status), location, body: stdout };
  } catch (error) {
    return { error: error.stderr };
  }
}

/** A new account with a domain that is being served, and these files in its document root. */
export async function newSite(host, files = {}, { account, provisioning, ...fields } = {}) {
  const owner = account ?? (await host.root.account());
  const domain = await host.root.domain({
    name: `${unique("d")}.test`,
    user_id: owner.id,
    php_version: PHP,
    ...fields,
  });
  const site = {
    owner,
    domain,
    name: domain.domain_name,
    async put(path, content) {
      const whole = path.startsWith("/") ? path : `${domain.document_root}/${path}`;
      const reply = await host.root.put("/v1/files/content", { user_id: owner.id, path: whole, content });
      expect(reply.status, JSON.stringify(reply.body)).toBeLessThan(300);
    },
    get: (path = "/", ...options) => visit(host, `http://${domain.domain_name}${path}`, ...options),
    /** Runs PHP statements as a page of the site, and returns what they print. */
    async php(code) {
      const page = `${unique("p")}.php`;
      await site.put(page, `<?php ${code}`);
      return (await site.get(`/${page}`)).body;
    },
    served: (provisioning) => host.provisioned("domains", domain, provisioning),
  };
  for (const [path, content] of Object.entries(files)) await site.put(path, content);
  await site.served(provisioning);
  return site;
}

// Says whose key this is, adds the domain that an argument names, and lists the domains.
import { ConnectError, createClientFromEnv, idempotent, pages, reasonOf, Status } from "@panelgate/client";

async function main(name: string | undefined): Promise<void> {
  const client = createClientFromEnv(); // or createClientFromEnv({ protocol: "grpc" })
  try {
    const { username } = await client.key.getCurrentKey({}, { timeoutMs: 30_000 });
    console.log(`Signed in as ${username}`);

    if (name) {
      await client.domain.createDomain({ name }, idempotent()).catch((error) => {
        if (reasonOf(error) !== "ALREADY_EXISTS") throw error;
        console.log(`${name} is already there`);
      });
    }

    for await (const { domains } of pages(client.domain.listDomains, {})) {
      for (const domain of domains) console.log(domain.domainName, Status[domain.status]);
    }
  } finally {
    client.close();
  }
}

main(process.argv[2]).catch((error) => {
  console.error(ConnectError.from(error).rawMessage);
  process.exitCode = 1;
});

"""Says whose key this is, adds the domain that an argument names, and lists the domains."""

import sys

import panelgate
from panelgate.v1.common_pb2 import Status
from panelgate.v1.domain_pb2 import CreateDomainRequest, ListDomainsRequest
from panelgate.v1.domain_pb2_grpc import DomainServiceStub
from panelgate.v1.key_pb2 import GetCurrentKeyRequest
from panelgate.v1.key_pb2_grpc import KeyServiceStub


def main(name: str | None) -> None:
    with panelgate.connect() as channel:
        me = KeyServiceStub(channel).GetCurrentKey(GetCurrentKeyRequest(), timeout=30)
        print(f"Signed in as {me.username}")

        domains = DomainServiceStub(channel)
        if name:
            try:
                domains.CreateDomain(CreateDomainRequest(name=name), metadata=panelgate.idempotent())
            except panelgate.PanelgateError as error:
                if error.reason != "ALREADY_EXISTS":
                    raise
                print(f"{name} is already there")

        for page in panelgate.pages(domains.ListDomains, ListDomainsRequest()):
            for domain in page.domains:
                print(domain.domain_name, Status.Name(domain.status))


if __name__ == "__main__":
    try:
        main(sys.argv[1] if len(sys.argv) > 1 else None)
    except (panelgate.PanelgateError, panelgate.SettingsError) as error:
        sys.exit(str(error))

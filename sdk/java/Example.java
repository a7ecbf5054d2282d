import io.grpc.ManagedChannel;
import io.grpc.StatusRuntimeException;
import java.util.concurrent.TimeUnit;
import panelgate.Config;
import panelgate.Panelgate;
import panelgate.v1.CreateDomainRequest;
import panelgate.v1.DomainServiceGrpc;
import panelgate.v1.GetCurrentKeyRequest;
import panelgate.v1.KeyServiceGrpc;
import panelgate.v1.ListDomainsRequest;

/** Says whose key this is, adds the domain that an argument names, and lists the domains. */
public class Example {
  static void run(ManagedChannel channel, String[] names) {
    var keys = KeyServiceGrpc.newBlockingStub(channel).withDeadlineAfter(30, TimeUnit.SECONDS);
    var me = keys.getCurrentKey(GetCurrentKeyRequest.getDefaultInstance());
    System.out.println("Signed in as " + me.getUsername());

    var domains = DomainServiceGrpc.newBlockingStub(channel);
    for (String name : names) {
      try {
        Panelgate.idempotent(domains)
            .createDomain(CreateDomainRequest.newBuilder().setName(name).build());
      } catch (StatusRuntimeException error) {
        if (!Panelgate.reason(error).equals("ALREADY_EXISTS")) throw error;
        System.out.println(name + " is already there");
      }
    }

    for (var page :
        Panelgate.pages(domains::listDomains, ListDomainsRequest.getDefaultInstance())) {
      for (var domain : page.getDomainsList()) {
        System.out.println(domain.getDomainName() + " " + domain.getStatus());
      }
    }
  }

  public static void main(String[] args) {
    try {
      ManagedChannel channel = Panelgate.connect(Config.fromEnv());
      try {
        run(channel, args);
      } finally {
        channel.shutdown();
      }
    } catch (IllegalArgumentException | StatusRuntimeException error) {
      System.err.println(error.getMessage());
      System.exit(1);
    }
  }
}

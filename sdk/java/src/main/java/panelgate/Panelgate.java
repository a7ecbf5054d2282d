package panelgate;

import com.google.protobuf.Descriptors.FieldDescriptor;
import com.google.protobuf.Message;
import io.grpc.Grpc;
import io.grpc.ManagedChannel;
import io.grpc.Status;
import io.grpc.stub.AbstractStub;
import java.util.Objects;
import java.util.UUID;
import java.util.function.Function;
import java.util.stream.Stream;
import panelgate.v1.ErrorDetail;
import panelgate.v1.Paging;

/** A signing gRPC channel for Panelgate. The stubs and messages are in {@code panelgate.v1}. */
public final class Panelgate {
  private static final int PAGE_SIZE = 1000;

  private Panelgate() {}

  /**
   * A channel for the generated stubs that signs every call strictly. It connects on the first one.
   *
   * @throws IllegalArgumentException if a setting is missing or cannot work
   */
  public static ManagedChannel connect(Config config) {
    Config.Address address = config.address();
    Signing signing = new Signing(config);
    signing.channel =
        Grpc.newChannelBuilderForAddress(address.host(), address.port(), config.trust())
            // A list comes whole, and may pass grpc-java's 4 MiB.
            .maxInboundMessageSize(Integer.MAX_VALUE)
            // grpc-java's own retries would send a nonce twice.
            .disableRetry()
            .intercept(signing)
            .build();
    return signing.channel;
  }

  /** A stub for one write, which then runs once, however often it is sent, and may be retried. */
  public static <Stub extends AbstractStub<Stub>> Stub idempotent(Stub stub, String key) {
    return stub.withOption(Signing.IDEMPOTENCY_KEY, key);
  }

  /** The same with a random key, which covers the channel's own retries. */
  public static <Stub extends AbstractStub<Stub>> Stub idempotent(Stub stub) {
    return idempotent(stub, UUID.randomUUID().toString());
  }

  /** What the server said about a refusal. It is empty for an error that did not come from it. */
  public static ErrorDetail detail(Throwable error) {
    return Failure.detailIn(Status.trailersFromThrowable(error));
  }

  /** Why the server refused a call, such as "INSUFFICIENT_SCOPE", or "" if it did not. */
  public static String reason(Throwable error) {
    return detail(error).getReason();
  }

  /**
   * A list's pages, each fetched when it is needed: {@code pages(stub::listDomains, request)}. A
   * page has the request's limit of rows, or 1,000.
   */
  public static <Request extends Message, Page extends Message> Iterable<Page> pages(
      Function<Request, Page> list, Request request) {
    FieldDescriptor field = request.getDescriptorForType().findFieldByName("paging");
    if (field == null) {
      throw new IllegalArgumentException(
          request.getDescriptorForType().getName() + " has no pages");
    }
    Paging given = (Paging) request.getField(field);
    int limit = given.hasLimit() ? given.getLimit() : PAGE_SIZE;
    @SuppressWarnings("unchecked")
    Function<Paging.Builder, Page> fetch =
        paging ->
            list.apply(
                (Request)
                    request.toBuilder().setField(field, paging.setLimit(limit).build()).build());
    Function<Page, Page> next =
        page -> {
          FieldDescriptor nextCursor = page.getDescriptorForType().findFieldByName("next_cursor");
          String cursor = (String) page.getField(nextCursor);
          return cursor.isEmpty() ? null : fetch.apply(Paging.newBuilder().setCursor(cursor));
        };
    return () ->
        Stream.iterate(fetch.apply(given.toBuilder()), Objects::nonNull, next::apply).iterator();
  }
}

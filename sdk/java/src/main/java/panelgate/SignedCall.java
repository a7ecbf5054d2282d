package panelgate;

import io.grpc.CallOptions;
import io.grpc.Channel;
import io.grpc.ClientCall;
import io.grpc.Context;
import io.grpc.Deadline;
import io.grpc.Metadata;
import io.grpc.MethodDescriptor;
import io.grpc.Status;
import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.io.UncheckedIOException;
import java.util.OptionalLong;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;

/**
 * One call, over all its attempts. It starts only once it has its request, because the signature
 * travels ahead of that. The request is serialised once, and those bytes are both signed and sent.
 */
final class SignedCall<Request, Reply> extends ClientCall<Request, Reply> {
  private static final Metadata.Key<String> IDEMPOTENCY_KEY = Signer.header("idempotency-key");

  private final Signing signing;
  private final MethodDescriptor<Request, Reply> method;
  private final CallOptions options;
  private final Channel channel;
  private final Context caller = Context.current();
  // Every attempt runs in this, so cancelling it ends one in flight and fails any that follows.
  private final Context.CancellableContext context = caller.withCancellation();
  private final Metadata headers = new Metadata();

  private Listener<Reply> listener;
  private byte[] body = {};
  private ClientCall<InputStream, Reply> current;
  private int demand;
  private int attempts;
  private volatile CompletableFuture<Void> due = new CompletableFuture<>();

  SignedCall(
      Signing signing,
      MethodDescriptor<Request, Reply> method,
      CallOptions options,
      Channel channel) {
    this.signing = signing;
    this.method = method;
    this.options = options;
    this.channel = channel;
  }

  @Override
  public void start(Listener<Reply> listener, Metadata given) {
    this.listener = listener;
    headers.merge(given);
    String key = options.getOption(Signing.IDEMPOTENCY_KEY);
    if (key != null) headers.put(IDEMPOTENCY_KEY, key);
    due.thenRun(context.wrap(this::attempt));
    context.addListener(cancelled -> due.complete(null), Runnable::run);
  }

  @Override
  public void sendMessage(Request request) {
    try (InputStream bytes = method.streamRequest(request)) {
      body = bytes.readAllBytes();
    } catch (IOException failure) {
      throw new UncheckedIOException(failure);
    }
  }

  @Override
  public void halfClose() {
    due.complete(null);
  }

  @Override
  public synchronized void request(int count) {
    demand = (int) Math.min(Integer.MAX_VALUE, (long) demand + count);
    if (current != null) current.request(count);
  }

  @Override
  public void cancel(String message, Throwable cause) {
    context.cancel(Status.CANCELLED.withDescription(message).withCause(cause).asException());
  }

  private synchronized void attempt() {
    if (attempts++ > 0) signing.reconnect();
    Metadata signed = signing.signer.headersFor("/" + method.getFullMethodName(), body);
    signed.merge(headers);
    ClientCall<InputStream, Reply> call =
        channel.newCall(
            method.toBuilder(new AsIs(), method.getResponseMarshaller()).build(), options);
    call.start(new Attempt(), signed);
    current = call;
    if (demand > 0) call.request(demand);
    call.sendMessage(new ByteArrayInputStream(body));
    call.halfClose();
  }

  private synchronized boolean retryAfter(Failure failure) {
    if (!method.isSafe() && !headers.containsKey(IDEMPOTENCY_KEY)) return false;
    Deadline own = options.getDeadline();
    Deadline inherited = context.getDeadline();
    Deadline deadline = own == null ? inherited : inherited == null ? own : own.minimum(inherited);
    OptionalLong wait = signing.waitAfter(failure, attempts - 1, deadline);
    if (wait.isEmpty()) return false;
    due = new CompletableFuture<>();
    due.thenRunAsync(context.wrap(this::attempt));
    due.completeOnTimeout(
        null, context.isCancelled() ? 0 : wait.getAsLong(), TimeUnit.MILLISECONDS);
    return true;
  }

  /**
   * Tells the caller nothing until a message arrives, since a refusal comes in that one's place.
   */
  private final class Attempt extends Listener<Reply> {
    private Metadata withheld;
    private boolean answered;

    // What the caller starts from its listener must outlive this call's context.
    private void tell(Runnable news) {
      Metadata replyHeaders = withheld;
      withheld = null;
      if (replyHeaders != null) caller.run(() -> listener.onHeaders(replyHeaders));
      caller.run(news);
    }

    @Override
    public void onHeaders(Metadata replyHeaders) {
      withheld = replyHeaders;
    }

    @Override
    public void onMessage(Reply reply) {
      answered = true;
      tell(() -> listener.onMessage(reply));
    }

    @Override
    public void onClose(Status status, Metadata trailers) {
      Failure failure = new Failure(status, Failure.detailIn(trailers));
      if (!answered && retryAfter(failure)) return;
      context.close();
      tell(() -> listener.onClose(failure.explained(signing.address), trailers));
    }
  }

  private static final class AsIs implements MethodDescriptor.Marshaller<InputStream> {
    @Override
    public InputStream stream(InputStream bytes) {
      return bytes;
    }

    @Override
    public InputStream parse(InputStream bytes) {
      return bytes;
    }
  }
}

package panelgate;

import io.grpc.CallOptions;
import io.grpc.Channel;
import io.grpc.ClientCall;
import io.grpc.ClientInterceptor;
import io.grpc.ConnectivityState;
import io.grpc.Deadline;
import io.grpc.ManagedChannel;
import io.grpc.MethodDescriptor;
import java.util.OptionalLong;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.TimeUnit;

/**
 * What a channel's calls share. It runs after a stub's interceptors, so their changes are signed.
 */
final class Signing implements ClientInterceptor {
  static final CallOptions.Key<String> IDEMPOTENCY_KEY = CallOptions.Key.create("idempotency-key");
  // Keeps clients that were refused together from coming back together.
  private static final long JITTER_MS = 100;

  final Config.Address address;
  final Signer signer;
  private final boolean gzip;
  private final int retries;
  private final long maxWaitMs;
  volatile ManagedChannel channel;

  Signing(Config config) {
    address = config.address();
    signer = config.signer();
    gzip = config.gzip;
    retries = config.retries;
    maxWaitMs = config.maxRetryWait.toMillis();
  }

  @Override
  public <Request, Reply> ClientCall<Request, Reply> interceptCall(
      MethodDescriptor<Request, Reply> method, CallOptions options, Channel next) {
    if (!method.getType().clientSendsOneMessage()) {
      throw new UnsupportedOperationException(
          "A signature covers one message, so a client stream cannot be signed");
    }
    return new SignedCall<>(this, method, gzip ? options.withCompression("gzip") : options, next);
  }

  /** The milliseconds until the next attempt; empty if there is to be none. */
  OptionalLong waitAfter(Failure failure, int retriesMade, Deadline deadline) {
    long longest =
        deadline == null
            ? maxWaitMs
            : Math.min(maxWaitMs, deadline.timeRemaining(TimeUnit.MILLISECONDS) - JITTER_MS);
    return failure.waitAfter(retriesMade).stream()
        .filter(wait -> retriesMade < retries && wait <= longest && !channel.isShutdown())
        .map(wait -> wait + ThreadLocalRandom.current().nextLong(JITTER_MS))
        .findAny();
  }

  /** Until a channel that failed to connect has done so, a retry would fail without trying. */
  void reconnect() {
    if (channel.getState(false) == ConnectivityState.TRANSIENT_FAILURE) channel.enterIdle();
  }
}

import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.lang.reflect.Method;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicBoolean;
import org.jgroups.JChannel;
import org.jgroups.blocks.MethodCall;
import org.jgroups.blocks.Request;
import org.jgroups.blocks.RequestOptions;
import org.jgroups.blocks.RpcDispatcher;

/** One JGroups process: `Store PORT FIRST_PORT`. It answers each line of its input with "= NUMBER". */
public class Store {
  private static final String VALUE = "v".repeat(100);
  private final Map<String, String> entries = new ConcurrentHashMap<>();
  private static JChannel channel;
  private static RpcDispatcher dispatcher;

  public void put(String key, String value) {
    entries.put(key, value);
  }

  public static void main(String[] words) throws Exception {
    // Bundling waits on a timer in this version, which would add that timer to every call.
    channel = new JChannel(
        "TCP(bind_addr=127.0.0.1;bind_port=" + words[0] + ";port_range=1;enable_diagnostics=false;loopback=true;"
            + "enable_bundling=false;tcp_nodelay=true;thread_pool.queue_max_size=100000;oob_thread_pool.queue_max_size=100000):"
            + "TCPPING(initial_hosts=127.0.0.1[" + words[1] + "];port_range=0;num_initial_members=2;timeout=1000):"
            + "FD_SOCK(bind_addr=127.0.0.1):VERIFY_SUSPECT(bind_addr=127.0.0.1):"
            + "pbcast.NAKACK(use_mcast_xmit=false;discard_delivered_msgs=true):UNICAST:pbcast.STABLE(max_bytes=4M):"
            + "pbcast.GMS(print_local_addr=false):SEQUENCER:UFC(max_credits=2M):MFC(max_credits=2M):FRAG2");
    dispatcher = new RpcDispatcher(channel, null, null, new Store());
    Method put = Store.class.getMethod("put", String.class, String.class);
    dispatcher.setMethodLookup(id -> put);
    channel.connect("store");
    BufferedReader input = new BufferedReader(new InputStreamReader(System.in));
    for (String line; (line = input.readLine()) != null; ) {
      String[] request = line.split(" ");
      long end = System.nanoTime() + Long.parseLong(request[1]) * 1_000_000;
      if (request[0].equals("members")) System.out.println("= " + channel.getView().size());
      else System.out.println("= " + (request[0].equals("throughput") ? throughput(end) : latency(end)));
    }
    System.exit(0);
  }

  /** The first reply from a process other than this one. */
  private static void call(int index, Semaphore window) {
    RequestOptions options = new RequestOptions(Request.GET_FIRST, 0).setExclusionList(channel.getAddress());
    MethodCall call = new MethodCall((short) 0, "key " + index % 10_000, VALUE);
    AtomicBoolean done = new AtomicBoolean();
    dispatcher.callRemoteMethodsWithFuture(null, call, options).setListener(future -> {
      if (!done.getAndSet(true)) window.release();
    });
  }

  private static void take(Semaphore window, int permits) throws Exception {
    if (!window.tryAcquire(permits, 30, TimeUnit.SECONDS)) System.exit(1);
  }

  private static double throughput(long end) throws Exception {
    Semaphore window = new Semaphore(256);
    long start = System.nanoTime();
    int made = 0;
    while (System.nanoTime() < end) {
      take(window, 1);
      call(made++, window);
    }
    take(window, 256);
    return made * 1e9 / (System.nanoTime() - start);
  }

  private static double latency(long end) throws Exception {
    Semaphore window = new Semaphore(0);
    List<Long> times = new ArrayList<>();
    for (long start; (start = System.nanoTime()) < end; ) {
      call(times.size(), window);
      take(window, 1);
      times.add(System.nanoTime() - start);
    }
    Collections.sort(times);
    return times.get(times.size() / 2) / 1e6;
  }
}

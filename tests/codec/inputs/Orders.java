import java.util.HashMap;
import java.util.Map;
import java.util.Random;

/** Small objects in a hash table. Argument: how many. */
public final class Orders {
    private record Order(long time, int quantity, double price, String customer) {}

    public static void main(String[] arguments) {
        Random random = new Random(1);
        Map<Integer, Order> orders = new HashMap<>();
        for (int id = 0; id < Integer.parseInt(arguments[0]); id++)
            orders.put(id, new Order(1_700_000_000_000L + id * 250L, random.nextInt(20),
                random.nextInt(10_000) / 100.0, "customer-" + random.nextInt(100_000)));
        System.out.println(orders.values().stream().mapToLong(Order::quantity).sum());
    }
}

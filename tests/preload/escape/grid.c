/* A library with large static data, which its constructor has used. */
char grid[48 << 20];

__attribute__((constructor)) static void start(void)
{
    grid[sizeof grid / 2] = 1;
}

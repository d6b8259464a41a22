# Unsorted SAM with as many reads of 1,000 bases as the argument says.
BEGIN {
    print "@SQ\tSN:chr1\tLN:100000000"
    for (i = 0; i < 250; i++)
        bases = bases substr("ACGTTGCAGATC", i % 9 + 1, 4)
    for (i = 0; i < ARGV[1]; i++)
        printf "r%d\t0\tchr1\t%d\t60\t1000M\t*\t0\t0\t%s\t*\n", i, i * 7919 % 9999991 + 1, bases
}

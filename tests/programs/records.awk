# Rust with as many derived types as the argument says.
BEGIN {
    for (i = 0; i < ARGV[1]; i++) {
        print "#[derive(Clone, Debug, Default, Hash, PartialEq, PartialOrd)]"
        printf "pub struct Record%d { pub id: u64, pub name: String, pub parts: Vec<u32> }\n", i
    }
}

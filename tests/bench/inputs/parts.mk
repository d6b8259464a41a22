# Four units to compile at once, then a link and a run. KINDS sets the size of each.
here := $(dir $(lastword $(MAKEFILE_LIST)))
parts := north east south west

run: total
	./total

total: $(parts:=.o)
	echo 'long north(), east(), south(), west();' \
	    'int main() { __builtin_printf("%ld", north() + east() + south() + west()); }' | \
	    g++ $^ -x c++ - -o $@

%.o: $(here)ledgers.cc
	g++ -std=c++17 -g -DKINDS=$(KINDS) -DPART=$* -c $< -o $@

# Or make would try to link this file from an object, whenever the source is the newer.
.SUFFIXES:

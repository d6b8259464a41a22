// Many instances of the standard containers and algorithms, for the compiler to hold at once.
// KINDS sets how many. With PART, it is one of several units and names its entry point.
#include <algorithm>
#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <sstream>
#include <string>
#include <tuple>
#include <unordered_map>
#include <utility>
#include <variant>
#include <vector>

template <int Kind> struct Entry {
    std::string account;
    std::variant<long, double, std::string> amount;
    int day = Kind;
};

template <int Kind> long balance(int days)
{
    std::deque<Entry<Kind>> journal;
    for (int day = days; day > 0; day--)
        journal.push_back({std::to_string(day % 7), long{day + Kind}, day});
    std::stable_sort(journal.begin(), journal.end(), [](const auto &left, const auto &right) {
        return std::tie(left.account, left.day) < std::tie(right.account, right.day);
    });
    std::unordered_map<std::string, std::vector<std::shared_ptr<Entry<Kind>>>> accounts;
    std::map<int, std::function<long(const Entry<Kind> &)>> rules;
    for (const auto &entry : journal) {
        accounts[entry.account].push_back(std::make_shared<Entry<Kind>>(entry));
        rules[entry.day] = [](const auto &each) { return std::get<long>(each.amount); };
    }
    std::ostringstream page;
    for (const auto &account : accounts)
        for (const auto &entry : account.second)
            page << account.first << rules.at(entry->day)(*entry);
    return static_cast<long>(page.str().size());
}

template <int... Kinds> long balance_all(std::integer_sequence<int, Kinds...>)
{
    return (balance<Kinds>(100) + ...);
}

#ifndef PART
#define PART whole
#endif

long PART()
{
    return balance_all(std::make_integer_sequence<int, KINDS>());
}

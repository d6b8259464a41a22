// Keeps a compiler busy with templates, so that its heap can be sampled.
#include <algorithm>
#include <functional>
#include <future>
#include <map>
#include <regex>
#include <unordered_map>
#include <variant>

template <int Depth> struct Key {
    std::variant<int, std::string, std::vector<char>> value;
    auto operator<=>(const Key &) const = default;
};

template <int Depth> size_t count(const std::string &text)
{
    std::map<Key<Depth>, std::function<size_t()>> actions;
    std::unordered_map<std::string, std::vector<Key<Depth>>> keys;
    keys[text].push_back({text});
    std::stable_sort(keys[text].begin(), keys[text].end());
    if constexpr (Depth > 0)
        actions[{Depth}] = [&] { return count<Depth - 1>(text); };
    return actions.empty() ? std::regex_search(text, std::regex(text)) : actions.begin()->second();
}

template size_t count<5>(const std::string &);

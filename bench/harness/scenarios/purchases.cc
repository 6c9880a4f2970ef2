#include "bench/harness/scenarios/purchases.h"

#include <fmt/format.h>

#include <array>
#include <iterator>

#include "bench/harness/scenarios/dice.h"

namespace coppice::bench {
namespace {

struct City {
  std::string_view name;
  std::string_view country;
};

constexpr auto kCities = std::to_array<City>({{"Zürich", "CH"},
                                              {"São Paulo", "BR"},
                                              {"東京", "JP"},
                                              {"Kraków", "PL"},
                                              {"London", "GB"},
                                              {"New York", "US"},
                                              {"München", "DE"},
                                              {"Paris", "FR"},
                                              {"Oslo", "NO"},
                                              {"Austin", "US"},
                                              {"İzmir", "TR"},
                                              {"Madrid", "ES"}});
constexpr std::array kFirstNames = {
    "Åse",   "Björn", "Chloé",     "Dmitri", "Émile", "François", "Günther", "Hiroshi",
    "İpek",  "José",  "Katarzyna", "Łukasz", "Mária", "Núria",    "Olivia",  "Pavel",
    "Søren", "Zoë",   "Liam",      "Noah",   "陽子",  "伟",       "Ольга",   "Νίκος"};
constexpr std::array kLastNames = {"Müller",  "García", "Smith",   "Nowak",   "Øverland",
                                   "Dvořák",  "田中",   "Иванова", "O'Brien", "Johnson",
                                   "Lefèvre", "Yılmaz", "Brown",   "Rossi"};
constexpr std::array kStatuses = {"open", "paid", "paid", "shipped", "shipped", "cancelled"};
constexpr std::array kTags = {"gift", "express", "b2b", "promo", "repeat"};
// As JSON.
constexpr std::array kNotes = {"null",
                               "null",
                               R"("Leave at the door")",
                               R"("Ring twice \"please\"\nthanks")",
                               R"("Bitte beim Nachbarn abgeben 📦")",
                               R"("急ぎでお願いします")",
                               R"("Caf\u00e9 on the corner")"};

template <typename... Args>
void Append(std::string& json, fmt::format_string<Args...> format, Args&&... args) {
  fmt::format_to(std::back_inserter(json), format, std::forward<Args>(args)...);
}

// Each statement of these functions rolls the dice at most once, since the order in which a call's
// arguments are worked out differs between compilers.

void AppendCreated(Dice& dice, std::string& json) {
  const uint64_t day = dice.Below(12 * 28);
  const uint64_t second = dice.Below(24 * 3600);
  Append(json, R"("created":"2026-{:02}-{:02}T{:02}:{:02}:{:02}Z",)", day / 28 + 1, day % 28 + 1,
         second / 3600, second / 60 % 60, second % 60);
}

// Returns the country.
std::string_view AppendCustomer(Dice& dice, std::string& json) {
  constexpr uint64_t kCustomers = 100'000;
  const uint64_t id = dice.Below(kCustomers);
  const char* first_name = dice.Among(kFirstNames);
  const char* last_name = dice.Among(kLastNames);
  const City& city = dice.Among(kCities);
  Append(json, R"("customer":{{"id":{0},"name":"{1} {2}","email":"user{0}@example.com",)", id,
         first_name, last_name);
  Append(json, R"("address":{{"city":"{}","country":"{}"}}}},)", city.name, city.country);
  return city.country;
}

// Returns the total in cents.
uint64_t AppendItems(Dice& dice, std::string& json) {
  const uint64_t items = dice.Between(1, 3);
  uint64_t total_cents = 0;
  json += R"("items":[)";
  for (uint64_t i = 0; i < items; ++i) {
    const uint64_t sku = dice.Below(20'000);
    const uint64_t quantity = dice.Between(1, 5);
    const uint64_t cents = dice.Between(100, 30'000);
    Append(json, R"({}{{"sku":"SKU-{:05}","qty":{},"price":{}.{:02}}})", i == 0 ? "" : ",", sku,
           quantity, cents / 100, cents % 100);
    total_cents += quantity * cents;
  }
  json += "],";
  return total_cents;
}

void AppendTags(Dice& dice, std::string& json) {
  const uint64_t tags = dice.Below(3);
  const uint64_t first = dice.Below(kTags.size());
  json += R"("tags":[)";
  for (uint64_t i = 0; i < tags; ++i) {
    Append(json, R"({}"{}")", i == 0 ? "" : ",", kTags[(first + i) % kTags.size()]);
  }
  json += "],";
}

}  // namespace

Purchase MakePurchase(size_t index, uint64_t edition) {
  Dice dice(edition << 48 | index);
  Purchase purchase;
  std::string& json = purchase.json;
  json.reserve(512);
  Append(json, R"({{"id":{},"status":"{}",)", index, dice.Among(kStatuses));
  AppendCreated(dice, json);
  purchase.country = AppendCustomer(dice, json);
  purchase.total_cents = AppendItems(dice, json);
  AppendTags(dice, json);
  if (dice.Below(3) == 0) Append(json, R"("coupon":"SAVE-{:04}",)", dice.Below(10'000));
  Append(json, R"("insured":{},)", dice.Below(4) == 0);
  Append(json, R"("note":{},"total":{}.{:02}}})", dice.Among(kNotes), purchase.total_cents / 100,
         purchase.total_cents % 100);
  return purchase;
}

}  // namespace coppice::bench

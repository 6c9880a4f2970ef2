// A capture of the queues, taken in steps among random changes, against one taken in one go.
#include <gtest/gtest.h>

#include <array>
#include <map>
#include <random>
#include <set>
#include <string>

#include "storage/state/queue/queues.h"
#include "tests/support/interleaving.h"

namespace coppice::testing {
namespace {

// One queue of an image, without its addresses.
struct Captured {
  friend auto operator<=>(const Captured&, const Captured&) = default;

  std::multiset<std::pair<std::string, bool>> names_and_pauses;
  std::set<JobId> jobs;
};

std::set<Captured> QueuesIn(const QueuesImage& image) {
  std::map<const Backlog*, Captured> by_backlog;
  for (const QueuesImage::Name& name : image.names) {
    by_backlog[name.backlog].names_and_pauses.emplace(name.text, name.paused);
  }
  const std::map<const BacklogAlias*, const Backlog*> aliases(image.aliases.begin(),
                                                              image.aliases.end());
  for (const Job* job = image.jobs.FirstFrom(0); job; job = image.jobs.FirstFrom(job->id() + 1)) {
    const auto alias = aliases.find(job->backlog_alias.get());
    if (alias != aliases.end()) by_backlog[alias->second].jobs.insert(job->id());
  }
  std::set<Captured> queues;
  for (const auto& [backlog, queue] : by_backlog) queues.insert(queue);
  return queues;
}

Ref<Job> NewJobWithId(JobId id) {
  auto job = Ref<Job>::Adopt(new Job);
  job->terms = {.id = id, .max_attempts = 1};
  job->body = Entry::Make({}, "", id);
  return job;
}

void ChangeQueuesAtRandom(Queues& queues, std::mt19937_64& random) {
  using enum QueueEffect::Kind;
  const std::string name = std::to_string(random() % 40);
  const std::string other = std::to_string(random() % 40);
  Queue* queue = queues.Find(name);
  if (queue == nullptr) {
    queues.Create(name);
    return;
  }
  if (random() % 2 == 0) {
    queues.Replace(nullptr, NewJobWithId(queues.last_id() + 1), queue, Time());
    return;
  }
  constexpr std::array kKinds = {kMerge, kMove, kMove, kDrop, kPause, kResume};
  const QueueEffect effect{kKinds[random() % kKinds.size()], name, other};
  const bool has_two_queues = queues.Find(other) != nullptr && queues.Find(other) != queue;
  if (!effect.has_other() || has_two_queues) queues.Apply(effect);
  queues.CollectDropped(random() % 3);
}

TEST(QueuesCaptureTest, ShowsTheQueuesAsTheyWereWhenItBegan) {
  ForEachSeed(200, [](uint64_t seed) {
    std::mt19937_64 random(seed);
    Queues queues;
    for (int i = 0; i < 200; ++i) ChangeQueuesAtRandom(queues, random);
    const std::set<Captured> expected = QueuesIn(queues.Freeze());
    ASSERT_FALSE(expected.empty());

    const std::shared_ptr<QueuesCapture> capture = queues.StartCapture();
    do {
      for (size_t i = random() % 12; i > 0; --i) ChangeQueuesAtRandom(queues, random);
    } while (capture->Advance());
    EXPECT_TRUE(QueuesIn(capture->TakeImage()) == expected);
  });
}

}  // namespace
}  // namespace coppice::testing

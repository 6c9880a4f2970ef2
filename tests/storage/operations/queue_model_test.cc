// Random queue operations beside a plain model, with a moving clock, failing transactions, a disk
// that fills, checkpoints, backups and power cuts.
#include <fmt/core.h>

#include <algorithm>
#include <map>
#include <tuple>

#include "storage/operations/keyspaces/keyspaces.h"
#include "storage/operations/queues/bulk_jobs.h"
#include "storage/operations/queues/lease.h"
#include "storage/operations/queues/queues.h"
#include "tests/support/durable_fixture.h"
#include "tests/support/interleaving.h"

namespace coppice::testing {
namespace {

using namespace std::chrono_literals;
using enum JobState;

constexpr std::array<std::string_view, 6> kQueueNames = {"a", "b", "c", "d", "e", "f"};

struct QueueModel {
  struct Item {
    int queue = 0;
    std::string payload;
    int64_t priority = 0;
    uint32_t max_attempts = 0;
    std::string key;
    Time pushed_at;
    Time due;
    JobState state = kDelayed;
    uint32_t attempts = 0;
    std::string lease;
    bool shared = false;
    bool suspect = false;
  };

  int Open(std::string_view name) { return queue_of.try_emplace(name, ++last_queue).first->second; }

  void Fail(Item& job, Time ready_at, Time now) {
    const bool dies = job.attempts == job.max_attempts;
    job.state = dies ? kDead : kDelayed;
    job.due = dies ? std::min(job.due, now) : ready_at;
    job.lease.clear();
    if (dies) job.key.clear();
  }

  static void Release(Item& job) {
    job.state = kReady;
    job.lease.clear();
    --job.attempts;
  }

  void Settle(Time now, bool server_was_down = false) {
    for (auto& [id, job] : jobs) {
      if (job.state == kLeased && job.due <= now && (job.shared || server_was_down)) {
        Release(job);
        job.suspect |= !server_was_down;
      }
      if (job.state == kLeased && job.due <= now) Fail(job, job.due, now);
      if (job.state == kDelayed && job.due <= now) job.state = kReady;
    }
  }

  std::vector<JobId> InOrder(std::string_view name, JobState state) const {
    std::vector<std::pair<int64_t, JobId>> ranked;
    for (const auto& [id, job] : jobs) {
      if (!queue_of.contains(name) || job.queue != queue_of.at(name) || job.state != state) {
        continue;
      }
      ranked.emplace_back(state == kReady ? job.priority : job.due.time_since_epoch().count(), id);
    }
    std::ranges::sort(ranked);
    std::vector<JobId> ids(ranked.size());
    std::ranges::transform(ranked, ids.begin(), [](const auto& pair) { return pair.second; });
    return ids;
  }

  // 0 if there is none.
  JobId With(std::string Item::* field, const std::string& text) const {
    const auto found =
        std::ranges::find_if(jobs, [&](const auto& job) { return job.second.*field == text; });
    return text.empty() || found == jobs.end() ? 0 : found->first;
  }

  size_t Move(int from, int to) {
    return std::ranges::count_if(
        jobs, [&](auto& job) { return job.second.queue == from && (job.second.queue = to) != 0; });
  }

  std::map<JobId, Item> jobs;
  std::map<std::string_view, int> queue_of;
  std::set<int> paused;
  int last_queue = 0;
  JobId last_id = 0;
};

class QueueModelTest : public DurableFixture {
 protected:
  void RunSeed(uint64_t seed) {
    random_.seed(seed);
    model_ = {};
    leases_ = {"1-0000000000000000"};
    auto files = std::make_unique<SimulatedDisk>();
    durable_ = Open(*files);
    for (int step = 0; step < 400 && !HasFailure(); ++step) {
      if (Pick(4) == 0) clock.Advance(std::chrono::seconds(Pick(8)));
      model_.Settle(clock.now());
      disk_full_ = Pick(8) == 0;
      files->SetCapacity(disk_full_ ? files->used_bytes() : SIZE_MAX);
      Act();
      files->SetCapacity(SIZE_MAX);
      if (disk_full_) AwaitSweep();
      if (Pick(3) == 0) database().SweepQueuesIfDue();
      if (Pick(10) == 0) Compare();
      if (Pick(40) == 0) Checkpoint(*durable_);
      if (Pick(50) > 0) continue;
      // So that the only leases that end unseen are those that end while it is down.
      Compare();
      auto next =
          std::make_unique<SimulatedDisk>(Pick(2) == 0 ? files->AfterPowerCut(random_) : Files());
      if (next->files().empty()) {
        ASSERT_THAT(Restore(BackUp(database()), *next), IsOk());
      }
      clock.Advance(Pick(3) * 5s + 1ms);
      model_.Settle(clock.now(), /*server_was_down=*/true);
      durable_ = Open(*next);
      files = std::move(next);
      Compare();
    }
    durable_.reset();
  }

 private:
  Database& database() { return durable_->database(); }
  size_t Pick(size_t count) { return random_() % count; }
  std::string_view AnyName() { return kQueueNames[Pick(kQueueNames.size())]; }
  JobId AnyId() { return model_.last_id - std::min(model_.last_id, Pick(20)); }
  std::string AnyLease() {
    return leases_[leases_.size() - 1 - Pick(std::min<size_t>(6, leases_.size()))];
  }

  // A sweep may still be failing in the log, and would take a write that followed it along.
  void AwaitSweep() { Must(database().Run(ListKeyspaces())); }

  // Runs it and, unless the disk refused, lets `check` bring the model along.
  template <Operation T>
  void Do(T operation, const std::function<void(const ResultOf<T>&)>& check) {
    const auto result = database().Run(std::move(operation));
    if (disk_full_ && absl::IsResourceExhausted(result.status())) return;
    ASSERT_THAT(result, IsOk());
    check(*result);
  }

  void Act() {
    const size_t choice = Pick(100);
    if (choice < 40) {
      Transact();
    } else if (choice < 65) {
      Lease();
    } else if (choice < 80) {
      NackOrExtend();
    } else if (choice < 92) {
      TouchJobs();
    } else {
      Reshape();
    }
  }

  void Transact() {
    const std::string payload = std::to_string(random_());
    std::array<NewJob, 4> pushes;
    std::array<std::string, 4> acks;
    std::vector<Step> steps{PutStep("k", payload)};
    for (size_t i = 0, count = 1 + Pick(4); i < count; ++i) {
      pushes[i] = {AnyName(),
                   payload,
                   static_cast<int64_t>(Pick(5)) - 2,
                   Pick(4) == 0 ? 5s : 0s,
                   static_cast<uint32_t>(1 + Pick(3)),
                   Pick(3) == 0 ? "key" : ""};
      if (Pick(5) > 0) {
        steps.push_back({.kind = Step::Kind::kPush, .job = &pushes[i]});
      } else {
        acks[i] = AnyLease();
        steps.push_back({.kind = Step::Kind::kAck, .value = acks[i]});
      }
    }
    if (Pick(6) == 0) steps.push_back(CheckStep("k", {Expectation::Kind::kAbsent}));
    Do(Transaction{kDefaultKeyspace, steps}, [&](const Transaction::Result& result) {
      QueueModel next = model_;
      for (size_t i = 1; i < steps.size(); ++i) {
        if (steps[i].kind == Step::Kind::kPush) {
          Push(next, *steps[i].job, result.failed_step ? nullptr : &result.outcomes[i]);
        } else if (next.jobs.erase(
                       next.With(&QueueModel::Item::lease, std::string(steps[i].value))) == 0) {
          EXPECT_EQ(result.failed_step, i);
          return;
        }
      }
      EXPECT_EQ(result.failed_step, std::nullopt);
      model_ = next;
    });
  }

  void Push(QueueModel& model, const NewJob& job, const Outcome* outcome) {
    const std::string key = Job::ScopedKey(job.queue, job.dedupe_key);
    const JobId holder = model.With(&QueueModel::Item::key, key);
    if (outcome == nullptr) return;
    EXPECT_EQ(outcome->found, holder != 0);
    EXPECT_TRUE(holder != 0 ? std::cmp_equal(outcome->number, holder)
                            : std::cmp_greater(outcome->number, model.last_id));
    if (holder != 0) return;
    model.jobs[outcome->number] = {
        model.Open(job.queue), std::string(job.payload), job.priority, job.max_attempts, key,
        clock.now(),           clock.now() + job.delay};
    model.last_id = outcome->number;
  }

  void Lease() {
    const LeaseJobs lease{AnyName(),
                          1 + Pick(4),
                          std::chrono::seconds(1 + Pick(20)),
                          {},
                          Pick(4) == 0 ? Order::kRelaxed : Order::kStrict,
                          Pick(3) == 0};
    Do(lease, [&](const LeaseJobs::Result& result) {
      const bool paused =
          model_.queue_of.contains(lease.queue) && model_.paused.contains(model_.Open(lease.queue));
      const std::vector<JobId> ready = model_.InOrder(lease.queue, kReady);
      // A lease that could not be ended on disk has not returned its job.
      if (disk_full_ && result.jobs.empty()) return;
      ASSERT_EQ(result.jobs.size(), paused ? 0 : std::min(lease.count, ready.size()));
      for (size_t i = 0; i < result.jobs.size(); ++i) {
        const Job& job = *result.jobs[i];
        ASSERT_TRUE(lease.order == Order::kStrict ? job.id() == ready[i]
                                                  : std::ranges::count(ready, job.id()));
        QueueModel::Item& item = model_.jobs.at(job.id());
        ASSERT_EQ(std::exchange(item.state, kLeased), kReady);
        EXPECT_EQ(job.progress.attempts, ++item.attempts);
        item.due = clock.now() + lease.duration;
        item.shared = lease.shared;
        item.lease = leases_.emplace_back(LeaseToken::Of(job).ToString());
      }
    });
  }

  void NackOrExtend() {
    const std::string lease = AnyLease();
    const JobId id = model_.With(&QueueModel::Item::lease, lease);
    if (Pick(4) == 0) {
      Release(lease, id);
    } else if (Pick(3) == 0) {
      Extend(lease, id);
    } else {
      Nack(lease, id);
    }
  }

  // In Release, Extend and Nack, `id` is the job that the model has under the lease, or 0 for none.
  void Release(const std::string& lease, JobId id) {
    Do(ReleaseJobs{{lease}}, [&](const LeaseChanges& result) {
      ASSERT_EQ(result.lost.empty(), id != 0);
      if (id != 0) QueueModel::Release(model_.jobs.at(id));
    });
  }

  void Extend(const std::string& lease, JobId id) {
    Do(ExtendLeases{{lease}, 9s}, [&](const LeaseChanges& result) {
      ASSERT_EQ(result.lost.empty(), id != 0);
      if (id != 0) model_.jobs.at(id).due = clock.now() + 9s;
    });
  }

  void Nack(const std::string& lease, JobId id) {
    const NackJob nack{lease, Pick(2) == 0 ? std::optional(Pick(2) * 3s) : std::nullopt, "why"};
    Do(nack, [&](const NackJob::Result& result) {
      ASSERT_EQ(static_cast<bool>(result.job), id != 0);
      if (id == 0) return;
      QueueModel::Item& job = model_.jobs.at(id);
      job.suspect = false;
      model_.Fail(job, clock.now() + nack.delay.value_or((1 << job.attempts) * 500ms), clock.now());
    });
  }

  void TouchJobs() {
    const JobId id = AnyId();
    if (Pick(4) == 0) {
      Purge();
    } else if (Pick(2) == 0) {
      Cancel(id);
    } else {
      Retry(id);
    }
  }

  void Cancel(JobId id) {
    Do(CancelJob{id}, [&](JobCount count) { EXPECT_EQ(count.jobs, model_.jobs.erase(id)); });
  }

  // Retries either this job or all the dead jobs of a queue.
  void Retry(JobId id) {
    const RetryJobs retry{AnyName(), Pick(2) == 0 ? std::optional(id) : std::nullopt};
    Do(retry, [&](JobCount count) {
      if (disk_full_ && count.jobs == 0) return;
      for (const JobId dead : model_.InOrder(retry.queue, kDead)) {
        if (retry.id.value_or(dead) != dead) continue;
        model_.jobs[dead].state = kReady;
        model_.jobs[dead].attempts = 0;
        model_.jobs[dead].suspect = false;
        --count.jobs;
      }
      EXPECT_EQ(count.jobs, 0);
    });
  }

  void Purge() {
    if (disk_full_) return;
    const PurgeJobs purge{AnyName(), static_cast<JobState>(Pick(4)), Pick(3) * 10s};
    Do(purge, [&](JobCount count) {
      for (const JobId id : model_.InOrder(purge.queue, purge.state)) {
        const QueueModel::Item& job = model_.jobs.at(id);
        const Time since = purge.state == kDead ? job.due : job.pushed_at;
        if (since + purge.older_than <= clock.now()) count.jobs -= model_.jobs.erase(id);
      }
      EXPECT_EQ(count.jobs, 0);
    });
  }

  void Reshape() {
    const std::string_view a = AnyName();
    const std::string_view b = AnyName();
    const bool exists = model_.queue_of.contains(a);
    const bool same =
        a == b || (exists && model_.queue_of.contains(b) && model_.Open(a) == model_.Open(b));
    if (const size_t choice = Pick(10); choice < 2) {
      Do(MergeQueues{a, b}, [&](MergeQueues::Result result) {
        EXPECT_EQ(result.already_merged, same);
        const int kept = model_.Open(a);
        const int gone = model_.Open(b);
        model_.Move(gone, kept);
        if (model_.paused.contains(gone)) model_.paused.insert(kept);
        for (auto& [name, queue] : model_.queue_of) queue = queue == gone ? kept : queue;
      });
    } else if (choice < 4 && !same) {
      Do(MoveJobs{a, b}, [&](JobCount count) {
        EXPECT_EQ(count.jobs, model_.Move(model_.Open(a), model_.Open(b)));
      });
    } else if (const JobId id = AnyId(); choice < 6 && !same) {
      Do(MoveJobs{a, b, id}, [&](JobCount count) {
        const int from = model_.Open(a);
        const int to = model_.Open(b);
        ASSERT_EQ(count.jobs, model_.jobs.contains(id) && model_.jobs[id].queue == from);
        if (count.jobs > 0) model_.jobs[id].queue = to;
      });
    } else if (choice < 8 && exists) {
      Do(DropQueue{a}, [&, queue = model_.Open(a)](JobCount count) {
        EXPECT_EQ(count.jobs, std::erase_if(model_.jobs, [&](const auto& job) {
                    return job.second.queue == queue;
                  }));
        std::erase_if(model_.queue_of, [&](const auto& name) { return name.second == queue; });
      });
    } else if (choice == 8) {
      Do(PauseQueue{a, true}, [&](Revision) { model_.paused.insert(model_.Open(a)); });
    } else if (exists) {
      Do(PauseQueue{a, false}, [&](Revision) { model_.paused.erase(model_.Open(a)); });
    }
  }

  void Compare() {
    model_.Settle(clock.now());
    const auto listed = Must(database().Run(DescribeQueues())).queues;
    ASSERT_EQ(listed.size(), model_.queue_of.size());
    for (const DescribeQueues::Item& item : listed) {
      const int queue = model_.queue_of.at(item.name);
      EXPECT_EQ(item.paused, model_.paused.contains(queue));
      EXPECT_EQ(item.names, std::ranges::count(model_.queue_of, queue,
                                               [](const auto& name) { return name.second; }));
      const auto oldest = std::ranges::find_if(model_.jobs, [&](const auto& job) {
        return job.second.queue == queue && job.second.state != kDead;
      });
      EXPECT_EQ(item.oldest_age, oldest == model_.jobs.end()
                                     ? std::nullopt
                                     : std::optional(clock.now() - oldest->second.pushed_at));
      for (const JobState state : {kReady, kDelayed, kLeased, kDead}) {
        std::vector<JobId> ids;
        for (const JobRef& job : Must(database().Run(PeekJobs{item.name, state, 10'000})).jobs) {
          const QueueModel::Item& expected = model_.jobs.at(ids.emplace_back(job->id()));
          EXPECT_EQ(std::tuple(job->payload(), job->progress.attempts, job->terms.priority),
                    std::tuple(expected.payload, expected.attempts, expected.priority));
          EXPECT_EQ(job->progress.suspect, expected.suspect);
        }
        EXPECT_EQ(ids, model_.InOrder(item.name, state)) << item.name;
        EXPECT_EQ(item.count(state), ids.size());
      }
    }
  }

  std::mt19937_64 random_;
  QueueModel model_;
  std::vector<std::string> leases_;
  bool disk_full_ = false;
  std::unique_ptr<DurableDatabase> durable_;
};

TEST_F(QueueModelTest, RandomOperationsAgreeWithTheModel) {
  ForEachSeed(60, [this](uint64_t seed) { RunSeed(seed); });
}

}  // namespace
}  // namespace coppice::testing

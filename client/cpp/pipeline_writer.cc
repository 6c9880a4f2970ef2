// Implements coppice/pipeline_writer.h: it gathers operations into batches, bounds those in flight,
// and matches answers to them.
#include "coppice/pipeline_writer.h"

#include <fmt/core.h>

#include <algorithm>
#include <deque>
#include <optional>
#include <string>
#include <utility>

#include "client/cpp/channel.h"
#include "client/cpp/pipeline_wire.h"

namespace coppice::client {
namespace {

absl::Status ToStatus(const v1::Error& error) {
  if (error.code() == 0) return absl::UnknownError(error.message());
  return {static_cast<absl::StatusCode>(error.code()), error.message()};
}

}  // namespace

// A read is always under way, so whatever this waits for, it takes answers meanwhile. A server
// that stops reading until its answers are taken therefore cannot deadlock with it.
class PipelineWriter::Impl {
 public:
  Impl(std::unique_ptr<internal::Call> call, PipelineOptions options)
      : options_(std::move(options)), call_(std::move(call)) {
    open_.encoded.Reset(options_.keyspace);
    call_->StartReadEncoded(encoded_response_);
  }

  absl::Status Put(std::string_view key, std::string_view value) {
    return Add(internal::EncodedRequest::PutSize(key, value),
               [&] { open_.encoded.AddPut(key, value); });
  }

  absl::Status Add(const v1::Operation& operation) {
    return Add(operation.ByteSizeLong(), [&] { open_.encoded.Add(operation); });
  }

  absl::Status Flush() {
    Send();
    while (ended_.ok() && !in_flight_.empty()) Advance();
    return ended_.ok() ? unreported_ : ended_;
  }

  absl::Status Finish() {
    absl::Status status = Flush();
    if (!ended_.ok()) return status;
    while (call_->writing()) call_->Wait();
    call_->CloseWrites();
    // Every operation is settled, so how the server ends the stream no longer matters.
    while (call_->Wait() == internal::Call::Event::kWritten) {
    }
    ended_ = absl::FailedPreconditionError("the pipeline is finished");
    return status;
  }

  std::uint64_t answered() const { return answered_; }
  std::uint64_t failed() const { return failed_; }

 private:
  struct Batch {
    internal::EncodedRequest encoded;
    // The same as a message, once a handler has needed one of its operations.
    std::optional<v1::PipelineRequest> request;
    int operations = 0;
    std::size_t bytes = 0;
    int answered = 0;
  };

  // `encode` adds one operation of so many bytes to the open batch.
  absl::Status Add(std::size_t bytes, const auto& encode) {
    if (open_.bytes + bytes > options_.batch_bytes) Send();
    if (!ended_.ok()) return ended_;
    encode();
    ++open_.operations;
    open_.bytes += bytes;
    if (std::cmp_greater_equal(open_.operations, options_.batch_operations)) Send();
    return ended_;
  }

  bool HasRoom() const {
    return in_flight_.empty() || (in_flight_.size() < options_.batches_in_flight &&
                                  bytes_in_flight_ + open_.bytes <= options_.bytes_in_flight);
  }

  void Send() {
    if (open_.operations == 0) return;
    while (ended_.ok() && (call_->writing() || !HasRoom())) Advance();
    if (!ended_.ok()) return;
    call_->StartWriteEncoded(open_.encoded.bytes());
    bytes_in_flight_ += open_.bytes;
    in_flight_.push_back(std::exchange(open_, {.encoded = std::exchange(spare_, {})}));
    open_.encoded.Reset(options_.keyspace);
  }

  void Advance() {
    const internal::Call::Event event = call_->Wait();
    if (event == internal::Call::Event::kEnded) {
      ended_ = call_->status();
      if (ended_.ok()) ended_ = absl::UnavailableError("the server ended the pipeline");
    } else if (event == internal::Call::Event::kRead) {
      if (TakeResponse()) {
        call_->StartReadEncoded(encoded_response_);
      } else {
        ended_ = absl::InternalError("the server's answers do not match the operations sent");
        call_->Cancel();
      }
    }
  }

  // False: the response does not fit the oldest batch.
  bool TakeResponse() {
    if (in_flight_.empty()) return false;
    Batch& batch = in_flight_.front();
    // Most responses tell of nothing but puts that have succeeded, which only have to be counted.
    if (!options_.on_result &&
        internal::CountPutResults(encoded_response_) == batch.operations - batch.answered) {
      answered_ += batch.operations - batch.answered;
      RetireOldestBatch();
      return true;
    }

    if (!response_.ParseFromString(encoded_response_)) return false;
    if (response_.results_size() > batch.operations - batch.answered) return false;
    if (NeedsOperations() && !Decode(batch)) return false;
    for (const v1::Result& result : response_.results()) {
      Settle(batch, result.has_error() ? ToStatus(result.error()) : absl::OkStatus(), result);
    }
    if (response_.has_error()) {
      const absl::Status refusal = ToStatus(response_.error());
      while (batch.answered < batch.operations) {
        Settle(batch, refusal, v1::Result::default_instance());
      }
    }
    if (response_.more()) return true;
    if (batch.answered < batch.operations) return false;
    RetireOldestBatch();
    return true;
  }

  // Whether a handler will get any answer of the response.
  bool NeedsOperations() const {
    if (options_.on_result) return true;
    return options_.on_failure &&
           (response_.has_error() ||
            std::ranges::any_of(response_.results(), &v1::Result::has_error));
  }

  static bool Decode(Batch& batch) {
    if (batch.request) return true;
    const std::string_view bytes = batch.encoded.bytes();
    return batch.request.emplace().ParseFromArray(bytes.data(), static_cast<int>(bytes.size()));
  }

  void RetireOldestBatch() {
    bytes_in_flight_ -= in_flight_.front().bytes;
    spare_ = std::move(in_flight_.front().encoded);
    in_flight_.pop_front();
  }

  void Settle(Batch& batch, const absl::Status& status, const v1::Result& result) {
    const v1::Operation& operation = batch.request ? batch.request->operations(batch.answered)
                                                   : v1::Operation::default_instance();
    const PipelineAnswer answer{answered_, operation, status, result};
    ++answered_;
    ++batch.answered;

    if (status.ok()) {
      if (options_.on_result) options_.on_result(answer);
      return;
    }
    ++failed_;
    if (options_.on_failure) {
      options_.on_failure(answer);
    } else if (unreported_.ok()) {
      unreported_ = {status.code(),
                     fmt::format("operation {}: {}", answer.index, std::string(status.message()))};
    }
  }

  const PipelineOptions options_;
  v1::PipelineResponse response_;
  std::string encoded_response_;  // Before call_, which reads into it until destroyed.
  const std::unique_ptr<internal::Call> call_;
  Batch open_;
  std::deque<Batch> in_flight_;
  // An answered batch's, whose memory the next batch takes over.
  internal::EncodedRequest spare_;
  std::size_t bytes_in_flight_ = 0;
  std::uint64_t answered_ = 0;
  std::uint64_t failed_ = 0;
  absl::Status ended_;       // Why no more can be added.
  absl::Status unreported_;  // The first refusal that no handler got.
};

PipelineWriter::PipelineWriter(std::unique_ptr<internal::Call> call, PipelineOptions options)
    : impl_(std::make_unique<Impl>(std::move(call), std::move(options))) {}

PipelineWriter::PipelineWriter(PipelineWriter&&) noexcept = default;
PipelineWriter& PipelineWriter::operator=(PipelineWriter&&) noexcept = default;
PipelineWriter::~PipelineWriter() = default;

absl::Status PipelineWriter::Put(std::string_view key, std::string_view value) {
  return impl_->Put(key, value);
}

absl::Status PipelineWriter::Delete(std::string_view key) {
  v1::Operation operation;
  operation.mutable_remove()->set_key(std::string(key));
  return Add(std::move(operation));
}

// NOLINTNEXTLINE(performance-unnecessary-value-param): the signature is a released one.
absl::Status PipelineWriter::Add(v1::Operation operation) { return impl_->Add(operation); }

absl::Status PipelineWriter::Flush() { return impl_->Flush(); }
absl::Status PipelineWriter::Finish() { return impl_->Finish(); }
std::uint64_t PipelineWriter::answered() const { return impl_->answered(); }
std::uint64_t PipelineWriter::failed() const { return impl_->failed(); }

}  // namespace coppice::client

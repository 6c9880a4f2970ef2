// Implements coppice/stream.h, as blocking reads and writes on a Call.
#include "coppice/stream.h"

#include "client/cpp/channel.h"

namespace coppice::client::internal {

UntypedStream::UntypedStream(std::unique_ptr<Call> call,
                             const google::protobuf::MessageLite& request)
    : call_(std::move(call)) {
  while (call_->writing()) call_->Wait();
  call_->StartLastWrite(request);
  while (call_->writing()) call_->Wait();
}

UntypedStream::UntypedStream(UntypedStream&&) noexcept = default;
UntypedStream& UntypedStream::operator=(UntypedStream&&) noexcept = default;
UntypedStream::~UntypedStream() = default;

bool UntypedStream::Next(google::protobuf::MessageLite& page) {
  call_->StartRead(page);
  return call_->Wait() == Call::Event::kRead;
}

absl::Status UntypedStream::status() const { return call_->status(); }

void UntypedStream::Cancel() { call_->Cancel(); }

UntypedDuplex::UntypedDuplex(std::unique_ptr<Call> call) : call_(std::move(call)) {
  while (call_->writing()) call_->Wait();
}

UntypedDuplex::UntypedDuplex(UntypedDuplex&&) noexcept = default;
UntypedDuplex& UntypedDuplex::operator=(UntypedDuplex&&) noexcept = default;
UntypedDuplex::~UntypedDuplex() = default;

void UntypedDuplex::Send(const google::protobuf::MessageLite& request) {
  call_->StartWrite(request);
  while (call_->writing()) call_->Wait();
}

bool UntypedDuplex::Receive(google::protobuf::MessageLite& response) {
  call_->StartRead(response);
  return call_->Wait() == Call::Event::kRead;
}

absl::Status UntypedDuplex::status() const { return call_->status(); }

}  // namespace coppice::client::internal

// The part of GrpcCall that takes answers and pages from the handlers and hands them to the
// session, in the order of their requests.
#include <utility>

#include "server/grpc/call.h"
#include "server/grpc/call_slot.h"

namespace coppice::server {

void GrpcCall::OnSettled(Slot& slot) {
  slot.state = Slot::State::kSettled;
  --unanswered_requests_;
  Schedule();
}

void GrpcCall::QueueAnswers() {
  while (!is_ending() && !slots_.empty()) {
    Slot& slot = slots_.front();
    if (!slot.is_settled() || answers_.bytes() >= kEnoughQueuedBytes) return;

    if (slot.pages) {
      const bool was_last_page = QueueNextPage(slot);
      if (!was_last_page) return;
    } else if (slot.answer.ok()) {
      answers_.Push(*std::move(slot.answer));
    } else {
      End(slot.answer.status());
    }

    bytes_in_flight_ -= slot.request_size;
    slots_.pop_front();
  }
}

bool GrpcCall::QueueNextPage(Slot& slot) {
  if (WaitIfAnswersAreUnsent()) return false;
  room_wait_.NoteProgress();

  Arena arena(ArenaOptionsFor(kPageBytes));
  const Page page = slot.pages(arena);
  if (!page.error.ok()) {
    End(page.error);
    return false;
  }
  if (page.message == nullptr) {
    // A stream such as a watch may never have another page, so shutdown does not wait for one.
    if (input_ == Input::kDraining) End(ShuttingDown());
    return false;
  }

  absl::StatusOr<MessageBytes> answer = EncodePage(page);
  if (!answer.ok()) {
    End(answer.status());
    return false;
  }
  answers_.Push(*std::move(answer));

  if (is_anonymous() && !page.last) {
    End(absl::UnauthenticatedError("the server needs a token to keep a stream open"));
  }
  return page.last;
}

absl::StatusOr<MessageBytes> GrpcCall::EncodePage(const Page& page) const {
  const std::string_view fields = page.encoded_fields;
  const size_t size = fields.size() + page.message->ByteSizeLong();
  return answers_.Encode(size, [&](uint8_t* out) {
    fields.copy(reinterpret_cast<char*>(out), fields.size());
    WriteMeasured(*page.message, out + fields.size());
  });
}

// While memory is short, a connection makes its next answer only when the earlier ones have gone.
// A call that has waited too long goes on all the same.
bool GrpcCall::WaitIfAnswersAreUnsent() {
  // An unsent answer may belong to a stream that its client has paused. A few such streams must not
  // hold up the other calls, so this much is overlooked.
  constexpr size_t kOverlookedBytes = BufferMemory::kAllowanceBytes / 2;

  if (host_->unsent_answer_bytes < kOverlookedBytes) return false;
  if (host_->account().MayClaim(kPageBytes, Claim::kOptional)) return false;
  return TryWaitForRoom();
}

// Tells the session that the call has answers or a status to send.
void GrpcCall::Respond() {
  const bool has_something_to_send = !answers_.empty() || is_ending();
  if (response_ == Response::kComplete || !has_something_to_send) return;

  Http2Session& session = host_->session();
  if (response_ == Response::kBegun) {
    session.ResumeResponse(id_);
  } else if (answers_.empty()) {
    session.RespondWithStatus(id_, *end_status_);
  } else {
    session.BeginResponse(id_);
  }

  // The session of a call that is ending finds the status by itself, after the last answer.
  response_ = is_ending() ? Response::kComplete : Response::kBegun;
}

}  // namespace coppice::server

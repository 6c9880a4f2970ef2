// Tells systemd what state the server is in, by the protocol of sd_notify(3). Without
// NOTIFY_SOCKET in the environment, these do nothing.
#pragma once

namespace coppice::server {

// Says that every call works. Call it at the end of the start, and at the end of each reload.
void NotifyReady();
// Says that the start takes long because the data is being recovered.
void NotifyRecovering();
// Says that a reload has begun.
void NotifyReloading();
// Says that the server takes no new calls, and is about to exit.
void NotifyStopping();

}  // namespace coppice::server

// Tells systemd what state the server is in, by the protocol of sd_notify(3). Without
// NOTIFY_SOCKET in the environment, these do nothing.
#pragma once

namespace coppice::server {

// Every call works. It also ends a reload.
void NotifyReady();
void NotifyRecovering();
void NotifyReloading();
void NotifyStopping();

}  // namespace coppice::server

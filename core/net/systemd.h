/* Tells systemd how a service of Type=notify is doing, as sd_notify(3) describes. Each does nothing
 * in a process that systemd did not start so. */
#pragma once

/* After starting, and again after each reload, whether or not the new config was taken. */
void systemd_ready(void);
void systemd_reloading(void);
void systemd_stopping(void);

/* Feeds the watchdog of a unit that sets WatchdogSec. Call it from the loop every few seconds. */
void systemd_alive(void);

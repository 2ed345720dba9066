// The receivers in csum and toeplitz count frames for one to four seconds, while other programs
// start up to send them. An emulated guest can take longer, so these two get a slower clock.
#include <sys/time.h>
#include <time.h>

enum { SLOWDOWN = 3 };

int gettimeofday(struct timeval *now, void *zone) {
  struct timespec real;
  clock_gettime(CLOCK_MONOTONIC, &real);
  long micros = (real.tv_sec * 1000000 + real.tv_nsec / 1000) / SLOWDOWN;
  *now = (struct timeval){micros / 1000000, micros % 1000000};
  return 0;
}

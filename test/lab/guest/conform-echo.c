// A UDP echo server on port 7, for a guest that has only busybox. Unlike the kernel's ping replies,
// its datagrams leave their checksum to the device.
#include <netinet/in.h>
#include <stdio.h>
#include <sys/socket.h>

int main(void) {
  static char data[65536];
  struct sockaddr_in address = {.sin_family = AF_INET, .sin_port = htons(7)};
  int fd = socket(AF_INET, SOCK_DGRAM, 0);
  if (bind(fd, (struct sockaddr *)&address, sizeof address) != 0) {
    perror("bind");
    return 1;
  }
  for (;;) {
    socklen_t size = sizeof address;
    ssize_t length = recvfrom(fd, data, sizeof data, 0, (struct sockaddr *)&address, &size);
    if (length >= 0) sendto(fd, data, length, 0, (struct sockaddr *)&address, size);
  }
}

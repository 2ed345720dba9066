// The datagrams that our driver and the lab exchange. Each side can check the other's.
export const PORT = { echo: 7000, reset: 7001 };

export function payload(number, direction) {
  const bytes = Buffer.alloc(
    4 + (number % 500 === 0 ? 8000 : (number * 37) % 700),
    `${direction} ${number}`,
  );
  bytes.writeUint32BE(number);
  return bytes;
}

import { createSocket, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { isIP } from 'node:net';
import { networkInterfaces } from 'node:os';
import { isLoopback } from '../wire/address.js';

const DISCARD_PORT = 9;

/** Whether the IP address is this host's. In doubt the answer is no, since a yes can count as proof of a death. */
export async function isOwnAddress(ip: string): Promise<boolean> {
  if (isLoopback(ip)) return true;
  if (!isIP(ip)) return false;
  try {
    return Object.values(networkInterfaces()).some((all) => all?.some(({ address }) => address === ip));
  } catch {
    // Listing the interfaces takes a netlink socket, which systemd's RestrictAddressFamilies can forbid.
    return (await sourceAddressFor(ip)) === ip;
  }
}

/**
 * The address from which the kernel would send to `ip`, which is `ip` itself only if this host has it. Connecting a UDP
 * socket sends nothing. Binding to the address would not do, because `ip_nonlocal_bind` allows any.
 */
async function sourceAddressFor(ip: string): Promise<string | undefined> {
  let socket: Socket | undefined;
  try {
    socket = createSocket(isIP(ip) === 6 ? 'udp6' : 'udp4');
    socket.connect(DISCARD_PORT, ip);
    await once(socket, 'connect');
    return socket.address().address;
  } catch {
    return undefined;
  } finally {
    socket?.close();
  }
}

import { Client, credentials, Metadata } from '@grpc/grpc-js';
import protobuf from 'protobufjs';
import { init } from '../../index.js';
import { ScriptedProbe } from '../fixtures/probe-servant.js';

const quiet = { debug() {}, info() {}, warn() {}, error() {} };
const asIs = (bytes) => bytes;
const toBuffer = (bytes) => Buffer.from(bytes);

const { root } = protobuf.parse(`syntax = "proto3";
  message Status { int32 code = 1; string message = 2; repeated Any details = 3; }
  message Any { string type_url = 1; bytes value = 2; }
  message ErrorInfo { string reason = 1; string domain = 2; map<string, string> metadata = 3; }`);

export function decode(name, bytes) {
  const type = root.lookupType(name);
  return type.toObject(type.decode(bytes), { arrays: true });
}

export const statusIn = (error) => decode('Status', error.metadata.get('grpc-status-details-bin')[0]);
export const trailerIn = (error, name) => error.metadata.get(`objectgroup-${name}`)[0];

/** A real ORB on loopback, which ends with the test. */
export async function orbFor(t, options = {}) {
  const parts = await init({ naming: [], logger: quiet, ...options });
  t.teardown(() => parts.orb.shutdown());
  return parts;
}

/** A grpc-js client of the member, which knows only paths and bytes. */
export function clientOf(t, { view }) {
  const options = { 'grpc.max_receive_message_length': -1, 'grpc.enable_http_proxy': 0 };
  const client = new Client(view.members[view.rank].address, credentials.createInsecure(), options);
  t.teardown(() => client.close());
  const send = (path, bytes, entries = {}, callOptions = {}) => {
    const metadata = new Metadata();
    for (const [name, value] of Object.entries(entries)) metadata.set(name, value);
    let call;
    const reply = new Promise((resolve, reject) => {
      const done = (error, result) => (error ? reject(error) : resolve(result));
      call = client.makeUnaryRequest(path, toBuffer, asIs, bytes, metadata, callOptions, done);
    });
    return Object.assign(reply, { cancel: () => call.cancel() });
  };
  const call = async (type, name, values, ...rest) => {
    const operation = type.operations.get(name);
    const path = `/${type.name.replaceAll('::', '_')}/${name}`;
    return operation.decodeResult(await send(path, operation.encodeArguments(values), ...rest));
  };
  return { client, send, call };
}

/** A group with one ORB for each servant, and a client for each ORB. */
export async function groupOf(t, servants = [new ScriptedProbe()]) {
  const members = [];
  let group;
  for (const servant of servants) {
    const parts = await orbFor(t);
    group ??= await parts.boa.create_group(servant.$interface);
    const membership = await parts.boa.join(group, servant);
    members.push({ ...parts, ...clientOf(t, membership), servant, membership, group });
  }
  return members;
}

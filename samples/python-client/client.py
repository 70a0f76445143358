"""Calls the directory sample with nothing but grpcio and protobuf. docs/guide/grpc.md says how to run it."""

import argparse
import itertools
import sys
import time
import uuid

import grpc

from directory_pb2 import DirectoryMessages as messages
from status_pb2 import Status

ATTEMPT_SECONDS = 5
PATIENCE_SECONDS = 30
WORTH_A_RETRY = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.DEADLINE_EXCEEDED)


class Directory:
    def __init__(self, addresses):
        options = [("grpc.enable_http_proxy", 0)]
        self._channels = [grpc.insecure_channel(address, options) for address in addresses]

    def install(self, name, number, key=None):
        request = messages.InstallRequest(key=name, value=messages.AnyValue(string_value=number))
        # Every attempt carries the same key, so the call runs once even if a member dies before it replies.
        metadata = [("objectgroup-idempotency-key", key or str(uuid.uuid4())), ("objectgroup-style", "majority")]
        self._call("install", request, messages.InstallResponse, metadata)

    def lookup(self, name):
        try:
            response = self._call("lookup", messages.LookupRequest(key=name), messages.LookupResponse)
        except grpc.RpcError as error:
            missing = raised(error, messages.NO_SUCH_ENTRY)
            if missing is None:
                raise
            raise KeyError(missing.key) from None
        return response.value.string_value

    def installs(self):
        return self._call("installs", messages.InstallsRequest(), messages.InstallsResponse).result

    def _call(self, operation, request, response_type, metadata=()):
        """Tries the members in turn."""
        give_up_at = time.monotonic() + PATIENCE_SECONDS
        for channel in itertools.cycle(self._channels):
            rpc = channel.unary_unary(f"/Directory/{operation}", type(request).SerializeToString, response_type.FromString)
            try:
                return rpc(request, metadata=metadata, timeout=ATTEMPT_SECONDS)
            except grpc.RpcError as error:
                if error.code() not in WORTH_A_RETRY or time.monotonic() > give_up_at:
                    raise
                print(f"{error.code().name}; trying the next member", file=sys.stderr)
                time.sleep(0.1)


def raised(error, exception_type):
    """The IDL exception that ended a call, if it is of this type."""
    trailers = dict(error.trailing_metadata() or ())
    for detail in Status.FromString(trailers.get("grpc-status-details-bin", b"")).details:
        if detail.type_url == f"type.googleapis.com/{exception_type.DESCRIPTOR.full_name}":
            return exception_type.FromString(detail.value)
    return None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("members", help="HOST:PORT of each member, with commas between")
    commands = parser.add_subparsers(dest="command", required=True)
    install = commands.add_parser("install")
    install.add_argument("name")
    install.add_argument("number")
    install.add_argument("--key", help="the idempotency key; a random one by default")
    commands.add_parser("lookup").add_argument("name")
    commands.add_parser("installs")
    arguments = parser.parse_args()

    directory = Directory(arguments.members.split(","))
    try:
        if arguments.command == "install":
            directory.install(arguments.name, arguments.number, arguments.key)
        elif arguments.command == "lookup":
            print(directory.lookup(arguments.name))
        else:
            print(directory.installs())
    except KeyError as missing:
        sys.exit(f"no entry for {missing}")
    except grpc.RpcError as error:
        sys.exit(f"{error.code().name}: {error.details()}")


if __name__ == "__main__":
    main()

"""Prints each fault that a locator knows or finds. It needs nothing of Bayward but the .proto files.

    pip install grpcio grpcio-tools
    python -m grpc_tools.protoc --proto_path=PROTOS --python_out=. --grpc_python_out=. PROTOS/bayward/v1/*.proto
    python follow_faults.py 127.0.0.1:50051 [TLS_FOLDER]

PROTOS is the repository's `protos` folder. Run this beside the generated `bayward` folder.
"""

import sys
import time
from pathlib import Path

import grpc

from bayward.v1 import fault_service_pb2, fault_service_pb2_grpc

# Pings find a dead connection, on which a follower would otherwise wait for ever.
OPTIONS = [("grpc.keepalive_time_ms", 10_000), ("grpc.http2.max_pings_without_data", 0), ("grpc.enable_http_proxy", 0)]
INTERRUPTED = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.CANCELLED, grpc.StatusCode.INTERNAL)


def connect(address, tls_folder=None):
    if tls_folder is None:
        return grpc.insecure_channel(address, OPTIONS)
    files = [Path(tls_folder, name).read_bytes() for name in ("ca.pem", "key.pem", "cert.pem")]
    return grpc.secure_channel(address, grpc.ssl_channel_credentials(*files), OPTIONS)


def describe(fault):
    if fault.withdrawn:
        return "withdrawn"
    if not fault.HasField("distance_km"):  # zero is a real distance
        return f"not located: {fault.reason}"
    return f"{fault.line} at {fault.distance_km:.2f} km from {fault.from_station}"


def follow(channel):
    service = fault_service_pb2_grpc.FaultServiceStub(channel)
    cursor = ""  # from the first fault; store the cursor to go on from it after a restart
    while True:
        try:
            for change in service.FollowFaults(fault_service_pb2.FollowFaultsRequest(cursor=cursor)):
                print(change.fault.fault_id, f"revision {change.fault.revision}:", describe(change.fault), flush=True)
                cursor = change.cursor
        except grpc.RpcError as error:
            if error.code() not in INTERRUPTED:
                raise
            print("Waiting for the locator:", error.details(), file=sys.stderr)
        time.sleep(1)


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    follow(connect(*sys.argv[1:]))

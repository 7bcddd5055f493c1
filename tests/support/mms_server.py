"""A libiec61850 MMS server on loopback that serves a folder: `mms_server.py FOLDER PORT [PASSWORD]`."""

import ctypes
import os
import sys
from ctypes import c_bool, c_char_p, c_int, c_void_p

from pyiec61850 import _pyiec61850

library = ctypes.CDLL(_pyiec61850.__file__)


def call(name, *arguments, result=c_void_p):
    function = getattr(library, name)
    function.restype = result
    value = function(*arguments)
    return c_void_p(value) if result is c_void_p else value


@ctypes.CFUNCTYPE(c_bool, c_void_p, c_void_p, c_void_p, c_void_p)
def authenticate(_, offered, token, application):
    if call("AcseAuthenticationParameter_getAuthMechanism", c_void_p(offered), result=c_int) != 1:
        return False
    length = call("AcseAuthenticationParameter_getPasswordLength", c_void_p(offered), result=c_int)
    password = ctypes.string_at(call("AcseAuthenticationParameter_getPassword", c_void_p(offered)), length)
    return password == sys.argv[3].encode()


model = call("IedModel_create", b"relay")
call("LogicalNode_create", b"LLN0", call("LogicalDevice_create", b"LD0", model))
config = call("IedServerConfig_create")
call("IedServerConfig_setFileServiceBasePath", config, c_char_p(os.fsencode(sys.argv[1]) + b"/"))
server = call("IedServer_createWithConfig", model, None, config)
call("IedServer_setLocalIpAddress", server, b"127.0.0.1")
if sys.argv[3:]:
    call("IedServer_setAuthenticator", server, authenticate, None)
call("IedServer_start", server, int(sys.argv[2]))
print(call("IedServer_isRunning", server, result=c_bool), flush=True)
sys.stdin.read()
os._exit(0)

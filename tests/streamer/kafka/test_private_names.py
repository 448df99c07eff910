"""We use and replace private parts of aiokafka. This shows with no broker whether a new version still has them."""

import ast
import inspect
from pathlib import Path

import pytest
from aiokafka import AIOKafkaClient, AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.conn import AIOKafkaConnection
from aiokafka.protocol.admin import CreateTopicsRequest

from countstream.streamer.kafka import connections, login

USED = {
    AIOKafkaClient: {"_conns", "_on_connection_closed"},
    AIOKafkaConnection: {"_requests", "_sasl_oauth_token_provider", "_versions", "_writer"},
    AIOKafkaConsumer: {"_client"},
    AIOKafkaProducer: {"_sender"},
    CreateTopicsRequest: {"_CLASSES"},
}
REPLACED = {
    connections.Connections: {"_get_conn", "bootstrap", "close", "force_metadata_update", "get_random_node", "send"},
    login.Connection: {"authenticator_oauth", "close", "send"},
    login._Bearer: {"step"},
}
ARGUMENTS = {AIOKafkaConnection: ("127.0.0.1", 1), CreateTopicsRequest: ([], 0, False)}


def private_names(source):
    """Those that a module reads, and those that it defines."""
    read, defined = set(), set()
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Attribute(attr=name, ctx=ast.Load()):
                read.add(name)
            case ast.Attribute(attr=name) | ast.FunctionDef(name=name) | ast.AsyncFunctionDef(name=name):
                defined.add(name)
            case ast.AnnAssign(target=ast.Name(id=name)):
                defined.add(name)
    return ({name for name in names if name[0] == "_" and name[1] != "_"} for names in (read, defined))


def test_the_list_has_every_private_name_that_a_module_reads_and_does_not_define():
    modules = [private_names(path.read_text("utf-8")) for path in Path(connections.__file__).parent.glob("*.py")]
    foreign = set().union(*(read - defined for read, defined in modules))
    assert foreign - {"_asdict", "_replace"} == set().union(*USED.values())


@pytest.mark.parametrize("owner", USED, ids=lambda owner: owner.__name__)
async def test_every_private_name_that_we_use_exists(owner):
    instance = owner(*ARGUMENTS.get(owner, ()))
    try:
        assert {name for name in USED[owner] if not hasattr(instance, name)} == set()
    finally:
        if hasattr(instance, "stop"):
            await instance.stop()


@pytest.mark.parametrize("ours", REPLACED, ids=lambda ours: ours.__name__)
def test_we_replace_the_methods_that_we_mean_to_and_they_take_the_same_arguments(ours):
    """A method that aiokafka has renamed would never be called, and one that it has added would be hidden by ours."""
    (theirs,) = ours.__bases__
    assert {name for name in vars(ours) if not name.startswith("__") and hasattr(theirs, name)} == REPLACED[ours]
    for name in REPLACED[ours]:
        assert [*inspect.signature(getattr(ours, name)).parameters] == [
            *inspect.signature(getattr(theirs, name)).parameters
        ]


async def test_the_attributes_that_we_add_to_a_client_are_not_aiokafkas_own():
    assert inspect.get_annotations(connections.Connections).keys() & set(dir(AIOKafkaClient())) == set()

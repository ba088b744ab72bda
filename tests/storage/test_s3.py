"""The real library and a real server, with things going wrong between them."""

import os
import pickle
import sys
import threading
import traceback

import pytest

from ldphh_stream.errors import InputError
from ldphh_stream.storage import open_store
from ldphh_stream.storage.objects import leases
from ldphh_stream.storage.objects import s3 as client
from ldphh_stream.storage.objects.access import Access
from ldphh_stream.storage.store import StoreError, UnsettledError
from support.minio import ACCESS_KEY, SECRET_KEY, point_at
from support.s3_relay import error, one_key_a_page, relay_to


@pytest.fixture
def relay(s3, monkeypatch):
    with relay_to(s3) as running:
        point_at(running.url, monkeypatch)
        yield running


@pytest.fixture
def store(s3, relay):
    return open_store(s3.new_location())


def at_first(*faults):
    """Return a handler that spoils the first requests, one for each fault."""
    rest = list(faults)
    return lambda kind, forward: rest.pop(0)(forward) if rest else forward()


def unheard(forward):
    forward()


FAULTS = {
    "throttled": lambda forward: error(503, "SlowDown"),
    "conflict": lambda forward: error(409, "ConditionalRequestConflict"),
    "hung up on": lambda forward: None,
    "done but unheard": unheard,
    "done but reported failed": lambda forward: forward() and error(500, "InternalError"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_publisher_learns_whether_it_won_though_a_rival_wrote_the_same_bytes(store, relay, fault):
    for is_first in (True, False):
        relay.handle = at_first(FAULTS[fault])
        assert store.publish("key", b"same") is is_first
    assert store.read("key") == [b"same"]


def test_silent_server_is_given_up_on_and_the_write_is_unsettled(store, relay, monkeypatch):
    monkeypatch.setitem(client._QUICK, "read_timeout", "30ms")
    over = threading.Event()
    relay.handle = lambda kind, forward: over.wait(60) and None
    with pytest.raises(UnsettledError, match="did not answer"):
        store.publish("key", b"")
    with pytest.raises(StoreError, match="did not answer"):
        store.read("key")
    over.set()


def test_listing_in_pages_is_whole(store, relay):
    for name in "abcde":
        store.write(f"folder/{name}", [b"x"])
    relay.handle = one_key_a_page
    assert store.names("folder") == list("abcde")
    assert relay.counts["LIST"] == 5
    store.remove(["folder"])
    assert store.entries(bool) == []


@pytest.mark.parametrize(
    ("refusal", "finding"),
    [
        ((200, {"ETag": '"1"'}, b""), "ignores conditional writes"),
        (error(501, "NotImplemented"), "that has conditional writes"),
    ],
)
def test_server_without_conditional_writes_is_refused_at_the_start(store, relay, refusal, finding):
    def handle(kind, forward):
        answer = forward()
        return refusal if answer[0] == 412 else answer

    relay.handle = handle
    with pytest.raises(InputError, match=finding), store.claim():
        pass


def test_credentials_that_may_not_delete_are_refused_at_the_start(store, relay):
    def handle(kind, forward):
        status, headers, content = forward()
        denial = b"<Code>AccessDenied</Code><Message>No</Message></Error>"
        content = content.replace(b"<Deleted>", b"<Error>").replace(b"</Deleted>", denial)
        return status, headers, content

    relay.handle = handle
    with pytest.raises(InputError, match=r"AccessDenied.*deleting"), store.claim():
        pass


def test_bucket_that_lists_in_no_order_is_refused():
    with pytest.raises(InputError, match="general purpose"):
        open_store("s3://state--use1-az4--x-s3/prefix")


def test_missing_bucket_is_named_and_is_not_damage(s3):
    store = open_store("s3://absent/prefix")
    with pytest.raises(InputError, match=r"NoSuchBucket\. Create the bucket"), store.claim():
        pass
    with pytest.raises(StoreError, match="NoSuchBucket"):
        store.read("key")


def test_refusal_is_not_repeated_and_quotes_no_credential(store, relay):
    relay.handle = lambda *_: error(403, "SignatureDoesNotMatch", f"{ACCESS_KEY} {SECRET_KEY}")
    with pytest.raises(StoreError, match="403 SignatureDoesNotMatch") as raised:
        store.publish("key", b"")
    told = "".join(traceback.format_exception(raised.value)) + repr(Access.of("s3://state"))
    assert (type(raised.value) is UnsettledError, "dummy" in told) == (False, False)
    assert relay.counts == {"PUT": 1}


def test_bucket_that_is_full_says_so(store, relay):
    relay.handle = lambda *_: error(507, "XMinioStorageFull")
    with pytest.raises(StoreError) as raised:
        store.publish("key", b"")
    assert pickle.loads(pickle.dumps(raised.value)).reason == "disk_full"


def test_node_uses_its_own_keys_or_else_those_of_the_front(store, monkeypatch):
    sent = pickle.dumps(store)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "another-dummy")
    with pytest.raises(StoreError, match="403"):
        pickle.loads(sent).names("")
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.delenv(name)
    assert pickle.loads(sent).publish("key", b"")


def test_node_without_variables_takes_the_fronts_endpoint_and_proxy(monkeypatch):
    point_at("https://127.0.0.1:1", monkeypatch)
    monkeypatch.setenv("HTTPS_PROXY", "http://127.0.0.1:2")
    access = Access.of("s3://state/x/")
    for name in [name for name in os.environ if name.startswith(("AWS_", "HTTPS_"))]:
        monkeypatch.delenv(name)
    config, http = access.arguments()
    assert (config["endpoint"], http["proxy_url"]) == ("https://127.0.0.1:1", "http://127.0.0.1:2")


@pytest.mark.parametrize("lacking", ["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"])
def test_without_credentials_the_library_is_not_left_to_look_for_some(monkeypatch, lacking):
    point_at("http://127.0.0.1:1", monkeypatch)
    monkeypatch.delenv(lacking)
    monkeypatch.delenv("AWS_EC2_METADATA_DISABLED")
    monkeypatch.setattr(client, "S3Store", None)
    with pytest.raises(InputError, match="no credentials"), open_store("s3://state").claim():
        pass


@pytest.mark.parametrize("url", ["s3://", "s3://a//b", "s3://a/../b", "s3://me:secret@a/b"])
def test_malformed_location_is_refused_and_not_quoted(url):
    with pytest.raises(InputError, match="s3://BUCKET/PREFIX") as raised:
        open_store(url)
    assert "secret" not in str(raised.value)


def test_missing_extra_is_named(monkeypatch):
    monkeypatch.delitem(sys.modules, client.__name__)
    monkeypatch.setitem(sys.modules, "obstore", None)
    with pytest.raises(InputError, match=r"ldphh-stream\[s3\]"):
        open_store("s3://state/x")


@pytest.mark.parametrize("owner", [None, "ours"])
def test_lease_of_a_killed_process_is_waited_for(s3, monkeypatch, owner):
    monkeypatch.setattr(leases, "_LIFE_S", 0.3)
    requests = client.S3(Access.of(location := s3.new_location()))
    with open_store(location).claim(owner):
        (lease,) = requests.tree(leases.TREE)
        left = requests.get(lease.key, (0, -1))
    requests.put(lease.key, left)
    (lease,) = requests.tree(leases.TREE)
    with open_store(location).claim(owner) as is_alone:
        (own,) = requests.tree(leases.TREE)
    assert is_alone
    assert own.written_at - lease.written_at >= 0.3

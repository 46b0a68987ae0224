"""TLS, SASL, OAuth and access rights, on a real Apache Kafka broker that enforces them."""

import base64
import json
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path

import pytest
from kafka.admin import ACL, ACLOperation, ACLPermissionType, ACLResourcePatternType, ResourcePattern, ResourceType

from deploy.broker.broker import Broker, free_port
from tests.services import QUICK, Cluster, eventually, json_service, need
from tests.streams import parts

pytestmark = pytest.mark.xdist_group("security")
PASSWORD = "tide-table-42"


@dataclass
class Secured:
    cluster: Cluster
    authority: Path
    sasl: str  # the address of the listener with TLS and SASL
    mutual: str  # of the one that needs a client certificate

    def flags(self, topic):
        return [*topic.flags(self.sasl), "--tls-ca", self.authority, *QUICK]

    def grant(self, topic, but=None):
        """Give the user `monitor` the rights that the manual lists, except one."""
        rights = {
            "read": (ResourceType.TOPIC, topic.name, ["READ"]),
            "state": (ResourceType.TOPIC, topic.state, ["READ", "WRITE"]),
            "configs": (ResourceType.TOPIC, topic.state, ["DESCRIBE_CONFIGS"]),
            "create": (ResourceType.TOPIC, topic.state, ["CREATE"]),
            "create alerts": (ResourceType.TOPIC, f"{topic.name}-alerts", ["CREATE", "DESCRIBE"]),
            "alerts": (ResourceType.TOPIC, f"{topic.name}-alerts", ["WRITE"]),
            "group": (ResourceType.GROUP, topic.group, ["READ"]),
            "transactions": (ResourceType.TRANSACTIONAL_ID, topic.state, ["WRITE"]),
        }
        acls = [
            ACL("User:monitor", "*", ACLOperation[each], ACLPermissionType.ALLOW, pattern(kind, name))
            for right, (kind, name, operations) in rights.items()
            for each in operations
            if right != but
        ]
        with self.cluster.admin() as admin:
            assert not admin.create_acls(acls)["failed"]
        return topic


def pattern(kind, name):
    match = "PREFIXED" if kind == ResourceType.TRANSACTIONAL_ID else "LITERAL"
    return ResourcePattern(kind, name, ACLResourcePatternType[match])


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    need("java", "mvn", "keytool")
    folder, ports = tmp_path_factory.mktemp("secured"), {"SASL_SSL": free_port(), "SSL": free_port()}
    store, authority = folder / "broker.p12", folder / "authority.pem"
    keytool = ["keytool", "-keystore", store, "-storepass", "changeit", "-alias", "broker"]
    subprocess.run(
        [*keytool, "-genkeypair", "-keyalg", "EC", "-dname", "CN=localhost", "-ext", "san=ip:127.0.0.1"], check=True
    )
    subprocess.run([*keytool, "-exportcert", "-rfc", "-file", authority], check=True)
    modules, listener = "org.apache.kafka.common.security", "listener.name.sasl_ssl"
    extra = {
        "ssl.keystore.location": store,
        "ssl.keystore.password": "changeit",
        "listener.name.ssl.ssl.client.auth": "required",
        "sasl.enabled.mechanisms": "PLAIN,OAUTHBEARER",
        f"{listener}.plain.sasl.jaas.config": f'{modules}.plain.PlainLoginModule required user_monitor="{PASSWORD}";',
        f"{listener}.oauthbearer.sasl.jaas.config": f"{modules}.oauthbearer.OAuthBearerLoginModule required "
        'unsecuredLoginStringClaim_sub="broker";',
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
    }
    with Broker(folder, listeners=ports, extra=extra) as broker:
        yield Secured(Cluster(broker), authority, *(f"127.0.0.1:{port}" for port in ports.values()))


def as_monitor(processes, *flags, password=PASSWORD, mechanism="PLAIN"):
    login = "--sasl-mechanism", mechanism, "--sasl-username", "monitor"
    return processes.monitor(*flags, *login, env={"EDGETIDE_SASL_PASSWORD": password})


def token(seconds=3600):
    """An unsigned JWT, which Kafka's built-in validator accepts."""
    claims = {"sub": "monitor", "iat": int(time.time()) - 60, "exp": int(time.time()) + seconds}
    encoded = (base64.urlsafe_b64encode(json.dumps(part).encode()).rstrip(b"=") for part in ({"alg": "none"}, claims))
    return b".".join(encoded).decode() + "."


def check_refusals(workers):
    for advice, worker in workers.items():
        assert worker.wait(90) == 2, advice
        assert advice in worker.log.splitlines()[-1]
        assert "Traceback" not in worker.log
        assert PASSWORD not in worker.log and "wrong-guess" not in worker.log


def test_the_documented_rights_are_enough_with_a_password_over_tls(secured, processes, short_stream, tmp_path):
    topic = secured.grant(secured.cluster.topic())
    topic.send_events(short_stream[0])
    (tmp_path / "secret").write_text(f"{PASSWORD}\n")
    login = "--sasl-mechanism", "PLAIN", "--sasl-username", "monitor", "--sasl-password-file", tmp_path / "secret"
    worker = processes.monitor(*secured.flags(topic), *login)
    assert topic.settled_alerts() == short_stream[1]
    worker.stop()
    assert PASSWORD not in worker.log


def test_oauth_takes_its_token_from_an_endpoint(secured, processes, short_stream):
    topic, asked = secured.grant(secured.cluster.topic(1)), []
    topic.send_events(short_stream[0])

    def issue(request):
        asked.append(request.body)
        is_known = base64.b64decode(request.headers["Authorization"].split()[1]).decode() == f"monitor:{PASSWORD}"
        return (200, {"access_token": token(), "expires_in": 3600}) if is_known else (401, {})

    with json_service(issue) as url:
        flags = [*secured.flags(topic), "--oauth-token-url", url, "--oauth-scope", "kafka"]
        check_refusals({"HTTP 401": as_monitor(processes, *flags, password="wrong-guess", mechanism="OAUTHBEARER")})
        as_monitor(processes, *flags, "--oauth-extension", "logicalCluster=abc", mechanism="OAUTHBEARER")
        assert topic.settled_alerts() == short_stream[1]
    assert asked == [b"grant_type=client_credentials&scope=kafka"] * 2


def test_a_worker_stays_in_its_group_while_the_token_endpoint_is_down(secured, processes, short_stream):
    topic, (first, second), statuses = secured.grant(secured.cluster.topic(1)), parts(short_stream[0], 2), [404]
    topic.send_events(first, each=2000)

    def issue(_):
        statuses.append(statuses[-1])
        return statuses[-1], {"access_token": token(), "expires_in": 4}

    with json_service(issue) as url:
        worker = as_monitor(
            processes, *secured.flags(topic), "--idle", "1h", "--oauth-token-url", url, mechanism="OAUTHBEARER"
        )
        assert "token endpoint failed (HTTP 404)" in eventually(lambda: worker.logged("broker_trouble"))[0]["why"]
        statuses.append(200)
        topic.settled_alerts()
        statuses.append(503)
        eventually(lambda: statuses.count(503) > 3)  # by then the token has expired
        topic.send_events(second, each=2000)
        assert topic.settled_alerts() == short_stream[1]
    assert len(worker.logged("assigned")) == 1


def test_a_wrong_choice_of_tls_or_sasl_is_refused_with_its_fix(secured, processes, tmp_path):
    topic, trust = secured.cluster.topic(1), ("--tls-ca", secured.authority)
    (tmp_path / "token").write_text(token(seconds=-30))
    expired = "--sasl-mechanism", "OAUTHBEARER", "--oauth-token-file", tmp_path / "token"
    check_refusals(
        {
            "uses TLS. Pass --tls": processes.monitor(*topic.flags(secured.sasl)),
            "does not use TLS": processes.monitor(*topic.flags(), *trust),
            "not trusted": processes.monitor(*topic.flags(secured.sasl), "--tls"),
            "needs a client certificate": processes.monitor(*topic.flags(secured.mutual), *trust),
            "needs a SASL login": processes.monitor(*secured.flags(topic)),
            "takes no SASL login": as_monitor(processes, *topic.flags(), "--no-tls"),
            "or pass --no-tls": as_monitor(processes, *topic.flags()),
            "does not offer SCRAM-SHA-512": as_monitor(processes, *secured.flags(topic), mechanism="SCRAM-SHA-512"),
            "refused the login": as_monitor(processes, *secured.flags(topic), password="wrong-guess"),
            "password or token": processes.monitor(*secured.flags(topic), *expired),
            "--session-timeout": processes.monitor(*topic.flags(), "--session-timeout", "2s"),
            "lower --replication": processes.monitor(*topic.flags(), "--replication", "3", "--group", "other"),
        }
    )


def test_each_missing_right_is_named(secured, processes, short_stream):
    workers, advice = (
        {},
        {
            "read": "has no rights on the topic",
            "configs": "Grant DescribeConfigs",
            "create": "Grant Create",
            "alerts": "Write on the state and output topics",
            "group": "may not use the consumer group",
            "transactions": "may not use transactions",
        },
    )
    for right, text in advice.items():
        topic = secured.grant(secured.cluster.topic(1), but=right)
        topic.send_events(short_stream[0], each=500)
        workers[text] = as_monitor(processes, *secured.flags(topic))
    check_refusals(workers)


def test_the_default_group_needs_no_right_on_the_shared_one(secured, processes, short_stream):
    topic = secured.cluster.topic(1)
    topic.state, topic.group = f"edgetide-{topic.name}-state", f"edgetide-{topic.name}"
    secured.grant(topic).send_events(short_stream[0], each=2000)
    as_monitor(processes, *topic.flags(secured.sasl, names_group=False), "--tls-ca", secured.authority, *QUICK)
    assert topic.settled_alerts() == short_stream[1]

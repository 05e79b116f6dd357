import time

from tvdsge.scripts.heartbeat import heartbeat


def test_only_a_slow_step_is_named(capfd):
    with heartbeat() as begin:
        begin("quick")
    assert capfd.readouterr().err == ""
    said = ""
    with heartbeat(0.05) as begin:
        begin("slow")
        while "s: slow" not in said:
            time.sleep(0.05)
            said += capfd.readouterr().err

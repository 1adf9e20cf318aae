import threading

from flagfall import parallel, progress


def test_the_time_left_follows_the_pace_of_this_run_alone(monkeypatch):
    clock = iter([0, 1, 10, 100, 200])
    monkeypatch.setattr(progress, "monotonic", lambda: next(clock))
    countdown = progress.Countdown(1200, done=1000)
    assert [countdown(done) for done in (1010, 1050, 1080, 1200)] == [
        "1,010/1,200",
        "1,050/1,200, about 30 s left",
        "1,080/1,200, about 2 min left",
        "1,200/1,200",
    ]


def test_threads_keep_the_order_and_do_not_run_ahead_of_their_reader():
    begun, lock = [], threading.Lock()

    def task(item):
        with lock:
            begun.append(item)
        return -item

    for item, result in enumerate(parallel.on_threads(task, range(20), most=2)):
        assert result == -item
        assert len(begun) <= item + 3
    assert sorted(begun) == list(range(20))

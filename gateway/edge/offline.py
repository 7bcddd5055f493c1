"""The reports that gateways would have sent, from files."""

from collections.abc import Callable, Sequence
from pathlib import Path

from bayward.v1.report_pb2 import BayReport
from gateway.bus.capture_file import CaptureFile
from gateway.config.grid import BayConfig, Grid
from gateway.edge.health import take_health
from gateway.edge.pipeline import Pipeline
from gateway.edge.reporting import report_on


def reports_in_capture(
    path: Path, grid: Grid, bays: Sequence[BayConfig], progress: Callable[[float], None], *, test_mode: bool = False
) -> tuple[list[BayReport], list[str]]:
    """The reports of those `bays` whose streams the capture holds, and warnings."""
    reports: list[BayReport] = []
    pipeline = Pipeline(
        grid,
        bays,
        lambda recording: reports.append(report_on(recording, grid)),
        early_reports=False,
        test_mode=test_mode,
    )
    with CaptureFile(path) as capture:
        for block in capture.blocks():
            pipeline.receive(block)
            progress(capture.position_bytes)
        pipeline.finish()
    health = take_health(pipeline)
    warnings = capture.warnings + pipeline.sampled_values.warnings
    if health.malformed_frames:
        warnings.append(f"{health.malformed_frames} malformed frames were skipped.")
    warnings += [f"{stream.id} matches no bay: {stream.problem}" for stream in health.unmatched_streams]
    heard = [stream for bay in health.bays for stream in (*bay.sampled_values, *bay.goose) if stream.frames]
    warnings += [f"{stream.id}: {stream.problem}" for stream in heard if stream.problem]
    if not any(stream.frames for bay in health.bays for stream in bay.sampled_values):
        warnings.append("It holds no Sampled Values of any bay, so nothing was analysed.")
    return reports, list(dict.fromkeys(warnings))

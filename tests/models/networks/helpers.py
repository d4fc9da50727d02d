import onnxruntime
import torch


def windows(task, batch=6, seed=0, n_times=None):
    generator = torch.Generator().manual_seed(seed)
    return 10 * torch.randn(batch, task.n_signals, n_times or task.n_times, generator=generator) + 2


def run_onnx(graph, batch):
    session = onnxruntime.InferenceSession(graph, providers=["CPUExecutionProvider"])
    return session.run(["probabilities"], {"windows": batch.numpy()})[0]

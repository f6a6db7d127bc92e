"""Which of torch's devices this machine has."""


def why_unusable(device: str) -> str | None:
    """None if it can be used. Asking about the CPU imports no torch."""
    if device == "cpu":
        return None
    import torch

    try:
        torch.zeros(1, device=device).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        return str(error).splitlines()[0]
    return None

from lmadapt_torch.cli import run

run()

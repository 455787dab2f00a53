from lmadapt_torch.cli import main

main()

import torch
import xxhash
from safetensors.torch import load_file

from lmadapt_torch.storage import tensor_file


def test_the_library_reads_what_is_written_in_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr("lmadapt_torch.tensors.transfers.PIECE_BYTES", 16)
    monkeypatch.setattr(tensor_file, "_READ_BYTES", 50)
    whole = torch.arange(35).view(5, 7)
    tensors = {str(kind): whole.to(kind) for kind in tensor_file._TYPES}
    tensors |= {"turned": whole.T, "part": whole[1:, 2], "one": whole[3, 3], "none": whole[:0]}
    tensors["repeated é"] = torch.ones(1).expand(9)
    digest = tensor_file.write_tensors(tensors, tmp_path / "t", b"before")
    torch.testing.assert_close(load_file(tmp_path / "t"), tensors, rtol=0, atol=0)
    assert digest == tensor_file.checksum(tmp_path / "t", b"before")
    assert digest == xxhash.xxh3_64_hexdigest(b"before" + (tmp_path / "t").read_bytes())
    assert digest != tensor_file.checksum(tmp_path / "t", b"other")

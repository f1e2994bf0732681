import pytest

from labd.errors import InputError
from labd.formats.spectra import read_index, read_response, read_spectrum


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        path = tmp_path / "table.csv"
        path.write_bytes(text.encode(encoding))
        return path

    return save


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "wavelength_nm,n,k\n400,2.2,0.2\n800,1.8,0\n",
        "400 2.2 0.2\n800 1.8 0\n",
        "Nitride\r\nWavelength (µm);k;n\r\n0,8;0;1,8\r\n\r\n0,4;0,2;2,2\r\nfrom the ellipsometer\r\n",
        "wl,n\n0.4,2.2\n0.8,1.8\n\nwl,k\n0.3,0.25\n0.8,0\n",
        "Sample,A7\nTemperature,25\nWavelength,n,k\nÅ,-,-\n4000,2.2,0.2\n8000,1.8,0\n",
        ",n,k,lambda\n0,2.2,0.2,400\n1,1.8,0,800\n",
        "nm,n,k\n400,2.2,0.2\nnm,n,k\n800,1.8,0\n",
    ],
)
def test_an_index_table_however_it_is_saved(saved, text, encoding):
    table = read_index(saved(text, encoding))
    assert table.band_nm == (400, 800)
    assert table.at(500) == pytest.approx(2.1 + 0.15j)


@pytest.mark.parametrize(
    "text",
    [
        "400,1.5\n800,1.5\n",
        "wavelength_um,irradiance\n0.4,1500\n0.8,1500\n",
        "Wavelength (nm),E (W/m²/µm)\n400,1500\n800,1500\n",
        "Wavelength (µm),E (W m-2 nm-1)\n0.4,1.5\n0.8,1.5\n",
        "Wavelength (nm),E (µW/cm²/nm)\n400,150\n800,150\n",
    ],
)
def test_a_spectrum_comes_in_watts_per_square_metre_and_nanometre(saved, text):
    assert read_spectrum(saved(text)).at(600) == pytest.approx(1.5)


def test_a_flat_quantum_efficiency_is_a_response_that_rises_with_wavelength(saved):
    assert read_response(saved("nm,EQE (%)\n400,90\n800,90\n")).values == pytest.approx([0.5, 1])
    assert read_response(saved("nm,SR (A/W)\n400,0.4\n800,0.4\n900,-0.001\n")).values == pytest.approx(
        [1, 1, 0]
    )


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (read_index, "nm,n\n400,2\n500,x\n600,2\n", "row 3: column 2 holds 'x'"),
        (read_index, "nm,n,k\n400,2,0\n500,2\n", "row 3: column 3 is empty"),
        (read_index, "nm,n,k\n400,2,\n500,2,\n", "row 2: column 3 is empty"),
        (read_index, "nm,e1,e2\n400,2,0\n500,2,0\n", "'e1', 'e2'"),
        (read_index, "Energy (eV),n\n1.5,2\n3.1,2\n", "energy"),
        (read_index, "1.5,2\n3.1,2\n", "µm or eV"),
        (read_index, "only words\n", "no rows of numbers"),
        (read_spectrum, "nm,global,direct\n400,1,1\n500,1,1\n", "'global', 'direct'"),
        (read_spectrum, "nm,E\n400,1\n500,-1\n", "-1 at 500 nm"),
        (read_spectrum, "nm,photon flux\n400,1\n500,1\n", "counts photons"),
        (read_spectrum, "nm;E\n400;1,500\n500;1,600\n", "with decimal points"),
        (read_response, "400,0.5\n800,0.9\n", "quantum efficiency"),
    ],
)
def test_what_is_refused(saved, read, text, message):
    with pytest.raises(InputError, match=message):
        read(saved(text))

import json
import subprocess
import sys
from pathlib import Path

import pytest

from labd import InputError
from labd.protocol.definition import Protocol, load_protocol, new_document, parse_overrides, schema_problems


def with_pairs(*pairs):
    return load_protocol("IAM-001", parse_overrides(pairs))


def test_a_new_document_conforms_and_follows_the_settings():
    protocol = with_pairs("test_configuration.irradiance=800", "angles_deg=0,20,40,50")
    document = new_document(protocol)
    assert schema_problems(protocol.schema, document) == []
    assert (
        protocol.config.test_settings.irradiance_w_m2 == document["test_configuration"]["irradiance"] == 800
    )
    assert document["test_configuration"]["angle_range"] == {"min": 0, "max": 50}


def test_overrides_take_the_type_of_their_key():
    protocol = with_pairs(
        "hold_limit_s=60",
        "sample_info.serial_number=007",
        "sample_id=123",
        "area=1.5",
        "notes=a=b",
        'models=["ashrae", "schlick"]',
        "include_iv_curves=false",
    )
    sample = protocol.template["sample_info"]
    assert (sample["serial_number"], sample["sample_id"], sample["area"]) == ("007", "123", 1.5)
    assert protocol.template["metadata"]["notes"] == "a=b"
    assert protocol.config.sweep.hold_limit_s == 60
    assert protocol.config.analysis_settings.models == ["ashrae", "schlick"]
    assert protocol.config.output_format.include_iv_curves is False


@pytest.mark.parametrize(
    ("pair", "words"),
    [
        ("sweep.repeets=5", "did you mean 'sweep.repeats'"),
        ("test_settings.repeats=5", "did you mean 'sweep.repeats'"),
        ("sample_info.serial=5", "did you mean 'sample_info.serial_number'"),
        ("test_configuration.angle_step=5", "test_settings.angles_deg"),
        ("metadata.equipment=x", "bench file"),
        ("repeats=many", "sweep.repeats = 'many'"),
        ("repeats=true", "sweep.repeats = True"),
        ("hold_limit_s=NaN", "hold_limit_s"),
        ("technology=silicon", "mono-Si"),
        ("area=-1", "sample_info.area"),
        ("models=linear", "only interpolations"),
        ("repeats", "KEY=VALUE"),
    ],
)
def test_a_wrong_override_is_named(pair, words):
    with pytest.raises(InputError, match=words):
        with_pairs(pair)


def test_a_folder_saved_by_notepad_falls_back_on_the_shipped_files(tmp_path):
    (tmp_path / "config.json").write_text('{"sweep":\r\n{"repeats": 9}}', encoding="utf-16")
    protocol = load_protocol(tmp_path)
    assert protocol.config.sweep.repeats == 9
    assert protocol.config.qc_thresholds == load_protocol("iam-001").config.qc_thresholds


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("config.json", {"sweep": {"repeets": 9}}, "did you mean 'repeats'"),
        ("confg.json", {}, "did you mean 'config.json'"),
        ("other.txt", {}, "not a protocol folder"),
        ("template.json", {"sample_info": {"manufacterer": "x"}}, "did you mean 'manufacturer'"),
        ("template.json", {"sample_info": 3}, "must be a JSON object"),
        ("template.json", {"test_configuration": {"irradiance": 800}}, "irradiance_w_m2"),
        ("schema.json", {"type": "thing"}, "not a JSON schema"),
        ("schema.json", {"$ref": "other.json"}, "does not end within the file"),
    ],
)
def test_a_wrong_folder_is_named(tmp_path, name, content, words):
    (tmp_path / name).write_text(json.dumps(content))
    with pytest.raises(InputError, match=words):
        load_protocol(tmp_path)


def test_a_snapshot_from_another_release_opens():
    protocol = with_pairs("repeats=9", "operator=A")
    snapshot = json.loads(json.dumps(protocol.to_json()))
    del snapshot["config"]["qc_thresholds"], snapshot["config"]["sweep"]["warm_up_s"]
    snapshot["config"]["sweep"]["retired"] = 1
    assert Protocol.from_json(snapshot) == protocol


@pytest.mark.parametrize(
    ("module", "heavy"),
    [
        ("labd", "numpy pydantic"),
        ("labd.protocol.definition, labd.fitting.setup", "scipy pvlib"),
        ("labd.optics", "scipy pvlib"),
        ("labd.lab.sources, labd.cli.summary", "scipy"),  # what 'labd show' needs
    ],
)
def test_light_modules_import_nothing_heavy(module, heavy):
    code = f"import sys, {module}; print([m for m in {heavy.split()} if m in sys.modules])"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"


def test_a_default_in_the_code_is_the_shipped_value():
    for section, table in load_protocol("iam-001").config:
        for key, field in type(table).model_fields.items():
            assert key in table.model_fields_set, f"config.json lacks {section}.{key}"
            assert field.is_required() or field.default == getattr(table, key), key


def test_a_protocol_of_version_0_1_takes_the_newer_details():
    folder = Path(__file__).parents[1] / "released" / "0.1" / "protocol"
    template = load_protocol(folder, {"customer": "Acme", "technology": "topcon", "side": "rear"}).template
    assert template["protocol_info"]["customer"] == "Acme"
    assert template["sample_info"]["technology"] == "TOPCon"
    assert template["test_configuration"]["side"] == "rear"

"""An energy estimate as a table and sentences, the same in the terminal and on the page."""

from labd.energy.estimate import Energy, SiteEnergy
from labd.formats.words import fixed
from labd.report.blocks import Text, TextTable


def summarize_energy(energy: Energy, sample_name: str) -> list[Text | TextTable]:
    parts: list[Text | TextTable] = [Text("Sample", sample_name), energy_table(energy)]
    parts += [Text("", text, "paragraph") for text in (energy_conclusion(energy), *energy["notes"])]
    return [*parts, *(Text("Warning", warning, "warning") for warning in energy["warnings"])]


def energy_table(energy: Energy) -> TextTable:
    rows = [_row(site["site"], site) for site in energy["sites"]]
    rows += [_row(f"{site['site']} (rear side)", site) for site in energy["rear"]]
    return TextTable(
        ["Yearly loss (%)", "This curve", "Plain glass", "Coated glass"], rows, text_columns=(0,)
    )


def energy_conclusion(energy: Energy) -> str:
    plain = _gain(energy["gain_over_plain_percent"], energy["uncertainty_percent"], "plain glass")
    coated = _gain(energy["gain_over_coated_percent"], energy["uncertainty_percent"], "coated glass")
    text = (
        f"This is for {energy['plane']}, with the weather of {energy['site']}. {plain} {coated} "
        "Both glasses are PVsyst's default curves."
    )
    if energy["uncertainty_percent"] is None:
        return f"{text} The curve has no uncertainty, so the loss has none."
    return f"{text} Each ± is an expanded uncertainty (k\xa0=\xa02)."


def loss_text(site: SiteEnergy) -> str:
    return _percent(site["loss_percent"], site["uncertainty_percent"])


def _row(name: str, site: SiteEnergy) -> list[str]:
    glass = site["plain_glass_loss_percent"], site["coated_glass_loss_percent"]
    return [name, loss_text(site), *(fixed(loss, 2) for loss in glass)]


def _percent(value: float, uncertainty: float | None) -> str:
    return (
        fixed(value, 2) if uncertainty is None else f"{fixed(value, 2)}\xa0±\xa0{max(uncertainty, 0.01):.2f}"
    )


def _gain(gain_percent: float, uncertainty: float | None, glass: str) -> str:
    if is_within(gain_percent, uncertainty):
        return f"The difference from {glass} is smaller than the uncertainty."
    size = f"{_percent(abs(gain_percent), uncertainty)}\xa0% {'more' if gain_percent >= 0 else 'less'}"
    return f"In a year, this curve lets in {size} light than {glass}."


def is_within(difference: float, uncertainty: float | None) -> bool:
    """Such a difference is said in words, because its figure and its sign would be read as a finding."""
    return uncertainty is not None and abs(difference) < uncertainty

"""`gapfill presets [NAME]`: list the presets, or print one."""

import click

from gapfill_cli.cli.options import complete_preset

_EXAMPLES = """\b
Examples:
  gapfill presets vibrato > my.toml     # then edit it, and:
  gapfill hybrid in.wav --gap 1.2:1.5 --preset my.toml -o out.wav
"""


@click.command("presets", epilog=_EXAMPLES)
@click.argument("name", required=False, shell_complete=complete_preset)
def presets_command(name: str | None) -> None:
    """List the presets, or print one as a start for your own.

    NAME may be a file, which is checked and then printed.
    """
    from gapfill_cli.settings.presets import built_in_presets, load_preset
    from gapfill_cli.settings.values import read_tables

    if name is not None:
        preset = load_preset(name)
        read_tables(preset, None)
        click.echo(preset.text, nl=False)
        return
    presets = [load_preset(built_in) for built_in in built_in_presets()]
    width = max((len(preset.name) for preset in presets), default=0)
    for preset in presets:
        click.echo(f"{preset.name:{width}}  {preset.description} ({', '.join(preset.tables)})")

"""Sets a home up, and reads its knockon.toml."""

from assets.home import Home
from assets.settings import Settings
from assets.toml_files import read_toml

_DAGSTER_YAML = """\
telemetry:
  enabled: false
nux:
  enabled: false
python_logs:
  managed_python_loggers: [knockon]
  python_log_level: INFO
"""


def load_settings(home: Home) -> Settings:
    return read_toml(Settings, home.settings_file) if home.settings_file.exists() else Settings()


def prepare(home: Home) -> None:
    home.inbox.mkdir(parents=True, exist_ok=True)
    home.dagster.mkdir(exist_ok=True)
    instance_settings = home.dagster / "dagster.yaml"
    # An empty file is what a full disk leaves.
    if not instance_settings.exists() or not instance_settings.stat().st_size:
        instance_settings.write_text(_DAGSTER_YAML)

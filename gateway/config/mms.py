"""A relay or recorder whose disturbance records the gateway fetches."""

from gateway.config.model import Model, Name


class MmsConfig(Model):
    host: Name

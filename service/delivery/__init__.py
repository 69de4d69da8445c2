"""Sends alerts to the site's receivers: webhooks, chat, mail and syslog."""

from service.delivery.dispatcher import Dispatcher

__all__ = ["Dispatcher"]

"""The pages."""

from fastapi import APIRouter

from alert_service.web.pages import (
    action_links,
    away,
    diary,
    duty,
    entry,
    fleet,
    live,
    login,
    management,
    night,
    phone,
)

router = APIRouter(include_in_schema=False)
for _module in (
    live,  # routes are tried in this order, and its are asked for most
    action_links,
    away,
    diary,
    duty,
    entry,
    login,
    fleet,
    management,
    night,
    phone,
):
    router.include_router(_module.router)

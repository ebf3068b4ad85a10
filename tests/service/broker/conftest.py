from tests.service.redis_fixtures import broker, redis

__all__ = ["broker", "redis"]

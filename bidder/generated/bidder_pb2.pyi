from bidder.generated import openrtb_pb2 as _openrtb_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class ShadeRequest(_message.Message):
    __slots__ = ("opportunities",)
    OPPORTUNITIES_FIELD_NUMBER: _ClassVar[int]
    opportunities: _containers.RepeatedCompositeFieldContainer[Opportunity]
    def __init__(self, opportunities: _Optional[_Iterable[_Union[Opportunity, _Mapping]]] = ...) -> None: ...

class Opportunity(_message.Message):
    __slots__ = ("value", "floor", "features")
    class FeaturesEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    VALUE_FIELD_NUMBER: _ClassVar[int]
    FLOOR_FIELD_NUMBER: _ClassVar[int]
    FEATURES_FIELD_NUMBER: _ClassVar[int]
    value: float
    floor: float
    features: _containers.ScalarMap[str, str]
    def __init__(self, value: _Optional[float] = ..., floor: _Optional[float] = ..., features: _Optional[_Mapping[str, str]] = ...) -> None: ...

class ShadeResponse(_message.Message):
    __slots__ = ("quotes", "model_version")
    QUOTES_FIELD_NUMBER: _ClassVar[int]
    MODEL_VERSION_FIELD_NUMBER: _ClassVar[int]
    quotes: _containers.RepeatedCompositeFieldContainer[Quote]
    model_version: str
    def __init__(self, quotes: _Optional[_Iterable[_Union[Quote, _Mapping]]] = ..., model_version: _Optional[str] = ...) -> None: ...

class Quote(_message.Message):
    __slots__ = ("bid", "win_probability", "expected_surplus")
    BID_FIELD_NUMBER: _ClassVar[int]
    WIN_PROBABILITY_FIELD_NUMBER: _ClassVar[int]
    EXPECTED_SURPLUS_FIELD_NUMBER: _ClassVar[int]
    bid: float
    win_probability: float
    expected_surplus: float
    def __init__(self, bid: _Optional[float] = ..., win_probability: _Optional[float] = ..., expected_surplus: _Optional[float] = ...) -> None: ...

class NotifyRequest(_message.Message):
    __slots__ = ("notices",)
    NOTICES_FIELD_NUMBER: _ClassVar[int]
    notices: _containers.RepeatedCompositeFieldContainer[Notice]
    def __init__(self, notices: _Optional[_Iterable[_Union[Notice, _Mapping]]] = ...) -> None: ...

class Notice(_message.Message):
    __slots__ = ("url",)
    URL_FIELD_NUMBER: _ClassVar[int]
    url: str
    def __init__(self, url: _Optional[str] = ...) -> None: ...

class NotifyResponse(_message.Message):
    __slots__ = ("results",)
    class Result(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
        __slots__ = ()
        RESULT_UNSPECIFIED: _ClassVar[NotifyResponse.Result]
        TAKEN: _ClassVar[NotifyResponse.Result]
        FORGED: _ClassVar[NotifyResponse.Result]
        RETRY: _ClassVar[NotifyResponse.Result]
        EXPIRED: _ClassVar[NotifyResponse.Result]
    RESULT_UNSPECIFIED: NotifyResponse.Result
    TAKEN: NotifyResponse.Result
    FORGED: NotifyResponse.Result
    RETRY: NotifyResponse.Result
    EXPIRED: NotifyResponse.Result
    RESULTS_FIELD_NUMBER: _ClassVar[int]
    results: _containers.RepeatedScalarFieldContainer[NotifyResponse.Result]
    def __init__(self, results: _Optional[_Iterable[_Union[NotifyResponse.Result, str]]] = ...) -> None: ...

"""Money as people read it."""


def amount(money: float) -> str:
    """Money to four digits, or in whole units once it has more.

    >>> amount(0.123456), amount(15.0), amount(1234567.8)
    ('0.1235', '15', '1,234,568')
    >>> [amount(each) for each in (0.116, 70.5256, 15, 48_210.7)]
    ['0.116', '70.53', '15', '48,211']
    """
    return f"{money:,.0f}" if abs(money) >= 1000 else f"{money:.4g}"

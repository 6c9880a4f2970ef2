cmake_minimum_required(VERSION 3.25)
project(Orders LANGUAGES CXX)

find_package(Coppice REQUIRED)
add_executable(orders orders.cc)
target_link_libraries(orders PRIVATE Coppice::client)
